"""Files as editors and spreadsheets save them, and numbers as people type them."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hopsfarm.errors import InputError
from hopsfarm.limits import require_within

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_MINUS_SIGNS = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-"))
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dDqQ](?=[-+]?\d)")
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})")  # Fortran drops the E from 1.0E-100
_GROUPED_BY_SPACES = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+(\.\d*)?")
_SPACED_SIGN = re.compile(r" *([-+]) *")


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Puts the key or the file in front of any refusal."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None


def read_start(path: Path, size_limit: int, length: int = -1) -> bytes:
    """The first `length` bytes of a file, by default all."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError("is not a regular file")
        require_within(status.st_size, size_limit, "bytes")
        with path.open("rb") as file:
            return file.read(length)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', error)})") from None


def read_text(path: Path, size_limit: int) -> str:
    return decoded(read_start(path, size_limit))


def decoded(data: bytes) -> str:
    """Text in any common encoding, with Unix line ends."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the choice of code page can only affect labels and comments.
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if text.count("\0") > max(1, len(text) // 100):
        raise InputError("is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    head = data[:400]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def plain_characters(text: str) -> str:
    """Typographic minus signs, no-break spaces and full-width digits as ASCII."""
    if text.isascii():
        return text
    # Compatibility folding would turn 10² into 102.
    kept = re.split(r"([²³¹⁰-₟]+)", text)
    kept[::2] = [unicodedata.normalize("NFKC", part).translate(_MINUS_SIGNS) for part in kept[::2]]
    return "".join(kept)


def parse_number(text: str) -> int | float | complex | None:
    """Reads 12, 1e-4, 1.0D+03, −5, 12 420 and 1+2j (or 1+2i); None for anything else."""
    text = _FORTRAN_EXPONENT.sub("e", plain_characters(text).strip())
    if _GROUPED_BY_SPACES.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    if bare := _BARE_EXPONENT.fullmatch(text):
        text = "e".join(bare.groups())
    for convert in (int, float) if len(text) < 300 else (float,):
        try:
            return convert(text)
        except ValueError:
            pass
    if not re.search(r"[\d.][ijJ]\)?$", text):
        return None
    try:
        return complex(_SPACED_SIGN.sub(r"\1", text).replace("i", "j"))
    except ValueError:
        return None
