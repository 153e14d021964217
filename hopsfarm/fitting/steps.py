"""The finished steps of a fit. A fit is one fixed program, so a resume runs it again and finds them done."""

import hashlib
import json
import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hopsfarm.errors import InputError
from hopsfarm.fitting.setup import Setup
from hopsfarm.job import physics_differences
from hopsfarm.results.lock import Lock
from hopsfarm.results.storage import replacing
from hopsfarm.version import __version__

Arrays = Sequence[np.ndarray]

_FOLDER, _IDENTITY = "steps", "fit.json"


def digest(*values: Any) -> str:
    parts = (value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode() for value in values)
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


class Steps:
    """A step's name holds a digest of all that it depends on, so one from other values is never taken."""

    _lock: Lock | None = None
    _folder: Path | None = None

    def keep(self, lock: Lock, setup: Setup, overwrite: bool) -> bool:
        """From now on, in the folder of this lock. True if it resumes; another fit is refused."""
        self._lock, self._folder = lock, lock.output.parent / _FOLDER
        path, identity = self._folder / _IDENTITY, _identity(setup)
        if path.exists() and not overwrite:
            if differences := _differences(path, identity):
                raise InputError(
                    f"{self._folder.parent} holds another fit, which differs in {', '.join(differences)}. "
                    "Choose another --output, or start again with --overwrite"
                )
            return True
        if path.exists():
            shutil.rmtree(self._folder)
        with replacing(path) as draft:
            draft.write_text(json.dumps(identity))
        return False

    def get(self, name: str) -> Arrays | None:
        try:
            if self._folder:
                with np.load(self._folder / f"{name}.npz") as stored:
                    return list(stored.values())
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            pass  # it is computed again
        return None

    def put(self, name: str, arrays: Arrays) -> None:
        if self._lock and self._folder:
            self._lock.confirm()
            with replacing(self._folder / f"{name}.npz") as draft, draft.open("wb") as file:
                np.savez(file, *arrays)
            for part in self._folder.glob(f"{name}+*.npz"):
                part.unlink()

    def once(self, name: str, compute: Callable[[], Arrays]) -> Arrays:
        """Its parts are steps named NAME+PART, which are removed when it is done."""
        if (arrays := self.get(name)) is None:
            # As they come back from a file, since the order in memory can change a sum's last bits.
            self.put(name, arrays := [np.array(array, order="C") for array in compute()])
        return arrays


def _identity(setup: Setup) -> dict[str, Any]:
    data = [
        digest(s.signal, s.sample, s.frequency, s.factor, s.intensity, s.error, s.weight, s.degree)
        for s in setup.data
    ]
    return {
        "jobs": [job.document for job in setup.variation.jobs],
        "the version of hopsfarm": __version__,
        "spectra.engine": [job.spectra.engine for job in setup.variation.jobs],
        "fit.data": data,
        "fit.vary": digest(setup.variation.parameters),
        "fit.search": setup.search,
    }


def _differences(path: Path, identity: Mapping[str, Any]) -> list[str]:
    try:
        stored = json.loads(path.read_text())
        pairs = zip(stored["jobs"], identity["jobs"], strict=False)
        keys = [key for old, new in pairs for key in physics_differences(old, new)]
    except (OSError, ValueError, KeyError, TypeError):
        return [f"{path.name}, which cannot be read"]
    return [*dict.fromkeys(keys), *(k for k in identity if k != "jobs" and stored.get(k) != identity[k])]
