"""Where compiled kernels are kept."""

import functools
import hashlib
import os
import tempfile
from pathlib import Path

import llvmlite.binding
import numba

# Why kernels could not be saved. The process goes on with them all the same.
failed_writes: list[str] = []


@functools.cache
def _source_digest(package: Path) -> bytes:
    digest = hashlib.sha256()
    for name in sorted(name for name in os.listdir(package) if name.endswith(".py")):
        descriptor = os.open(
            package / name, os.O_RDONLY
        )  # a third of the file calls of `open`, on every rank
        while block := os.read(descriptor, 2**18):
            digest.update(block)
        os.close(descriptor)
    return digest.digest()


@functools.cache
def cache_folder(package: Path, plain: bool = False) -> Path | None:
    """A writable folder for the source of this package, numba and CPU.

    Numba notices a change only in the file of the cached function itself, so the name covers all files.
    """
    digest = hashlib.sha256(f"{numba.__version__} {plain}".encode())
    digest.update(llvmlite.binding.get_host_cpu_features().flatten().encode())
    digest.update(_source_digest(Path(__file__).parent) + _source_digest(package))
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    preferred = Path(os.environ.get("HOPSFARM_CACHE") or Path(user_cache, "hopsfarm"))
    spare = Path(tempfile.gettempdir(), f"hopsfarm-{os.getuid()}")
    for root in (preferred, spare):
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code, so a folder that someone else planted in /tmp is not used.
            if root is spare and root.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None
