"""An ordinary job with some values of the parameters, and its file."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from scipy.sparse import coo_array, issparse, save_npz

from hopsfarm.fitting.parameters import as_given
from hopsfarm.fitting.setup import Setup
from hopsfarm.fitting.variation import PER_SIGMA, with_value
from hopsfarm.tables.reader import TableReader

_DIGITS = 9  # of a number; far more than its error needs, so that the job gives the fitted spectrum
_MOST_INLINE = 5000  # numbers of one table; a larger one gets a file
_COUPLINGS = "chain", "lattice", "point_dipoles", "transition_charges", "hamiltonian"
_TABLES = (
    *("file", "hamiltonian", "energies", "dipoles", "magnetic_dipoles", "positions", "charges"),
    *("sigma", "fwhm", "matrix", "modes", "tabulated"),
)


def _rounded(values: Any) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{_DIGITS}g}"))(values)


def fitted_job(setup: Setup, sample: int, values: np.ndarray) -> dict[str, Any]:
    """Its tables are named by their whole paths."""
    variation, job = setup.variation, setup.variation.job(sample, values)
    given = setup.whole[sample]
    for n in variation.of_kind("key", sample=sample):
        given = with_value(given, variation.parameters[n].place, float(_rounded(values[n])))
    system = dict(given["system"])
    if variation.of_kind("energy", "shift", "coupling", sample=sample):
        energies = _rounded(as_given(job))
        system["energies"] = {"rows": energies, "snapshots": True} if energies.ndim > 1 else _shared(energies)
    if varied := variation.of_kind("disorder", sample=sample):
        key = str(variation.parameters[varied[0]].place[-1])
        system["disorder"] = {k: v for k, v in (system.get("disorder") or {}).items() if k not in PER_SIGMA}
        system["disorder"][key] = _shared(_rounded(job.system.energy_disorder.own * PER_SIGMA[key]))
    if variation.of_kind("coupling", sample=sample):
        couplings = job.system.couplings
        system = {key: value for key, value in system.items() if key not in _COUPLINGS}
        system["hamiltonian"] = _rounded(couplings.toarray()) if job.sites**2 <= _MOST_INLINE else couplings
    return _located({**given, "system": system}, TableReader(variation.folder))


def _shared(values: np.ndarray) -> Any:
    return values if np.ptp(values) else float(values[0])


def _located(node: Any, reader: TableReader, key: str = "") -> Any:
    if isinstance(node, Mapping):
        return {name: _located(value, reader, name) for name, value in node.items()}
    if isinstance(node, list | tuple):
        return [_located(item, reader) for item in node]
    if isinstance(node, str | os.PathLike) and key in _TABLES and reader.locate(os.fspath(node)).is_file():
        return Path(os.path.abspath(reader.locate(os.fspath(node))))
    return node


def job_text(job: Mapping[str, Any], path: Path) -> str:
    """For this file. It writes large arrays beside it, and names other tables relative to it."""
    saved: list[str] = []

    def plain(node: Any, key: str = "") -> Any:
        if isinstance(node, Mapping):
            items = {name: plain(value, name) for name, value in node.items()}
            return {"file" if name == "rows" and isinstance(v, str) else name: v for name, v in items.items()}
        if isinstance(node, Path):
            folder = path.parent.resolve()
            near = os.path.commonpath([node, folder]) != node.anchor
            return os.path.relpath(node, folder) if near else str(node)
        if issparse(node) or hasattr(node, "__array__") and np.size(node) > _MOST_INLINE:
            saved.append(f"{path.stem}-{key}-{len(saved) + 1}.{'npz' if issparse(node) else 'npy'}")
            if issparse(node):
                save_npz(path.with_name(saved[-1]), coo_array(node))
            else:
                np.save(path.with_name(saved[-1]), np.asarray(node))
            return saved[-1]
        node = np.asarray(node).tolist() if hasattr(node, "__array__") else node
        if isinstance(node, list | tuple | range):
            return [plain(item) for item in node]
        return repr(node).strip("()") if isinstance(node, complex) else node

    return yaml.safe_dump(plain(job), default_flow_style=None, sort_keys=False, allow_unicode=True, width=110)
