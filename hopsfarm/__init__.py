"""Exact spectra of molecular aggregates from DadHOPS trajectories."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hopsfarm.errors import HopsfarmError, InputError, Stopped, TrajectoryError
from hopsfarm.version import __version__

if TYPE_CHECKING:
    from hopsfarm.api import run
    from hopsfarm.results.file import load
    from hopsfarm.results.result import Result, SignalResult

__all__ = [
    "HopsfarmError",
    "InputError",
    "Result",
    "SignalResult",
    "Stopped",
    "TrajectoryError",
    "__version__",
    "load",
    "run",
]

# Imported on first use: the command pins threads and catches signals before NumPy is loaded.
_HOMES = {"run": "api", "load": "results.file", "Result": "results.result", "SignalResult": "results.result"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hopsfarm' has no attribute {name!r}")
    return getattr(import_module(f"hopsfarm.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
