"""Exact optical spectra and exciton dynamics of molecular aggregates in their measured baths.

`run` computes a job's absorption, dichroism, fluorescence, two-dimensional spectra or populations, with error
bars, and `load` reads a stored result. Each signal is a mean over stochastic trajectories, from the engine
that needs the least effort: the hierarchy, the paths or the hybrid.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hopsfarm.errors import HopsfarmError, InputError, Stopped, TrajectoryError
from hopsfarm.version import __version__

if TYPE_CHECKING:
    from hopsfarm.api import run
    from hopsfarm.fitting.fitter import fit
    from hopsfarm.fitting.prepared import PreparedModel, prepare
    from hopsfarm.fitting.report import Fit
    from hopsfarm.results.file import load
    from hopsfarm.results.result import Result, SignalResult

__all__ = [
    "Fit",
    "HopsfarmError",
    "InputError",
    "PreparedModel",
    "Result",
    "SignalResult",
    "Stopped",
    "TrajectoryError",
    "__version__",
    "fit",
    "load",
    "prepare",
    "run",
]

# Imported on first use: the command pins threads and catches signals before NumPy is loaded.
_HOMES = {"run": "api", "load": "results.file", "Result": "results.result", "SignalResult": "results.result"}
_HOMES |= {"fit": "fitting.fitter", "Fit": "fitting.report"}
_HOMES |= {"prepare": "fitting.prepared", "PreparedModel": "fitting.prepared"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hopsfarm' has no attribute {name!r}")
    return getattr(import_module(f"hopsfarm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
