"""YAML and users' tables, turned into one validated, immutable Job."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hopsfarm.job.document import physics_differences
from hopsfarm.job.restore import restore_job
from hopsfarm.job.spec import Job

if TYPE_CHECKING:
    from hopsfarm.job.load import load_job
    from hopsfarm.job.schema import job_schema
    from hopsfarm.job.two_columns import read_spectrum

__all__ = ["Job", "job_schema", "load_job", "physics_differences", "read_spectrum", "restore_job"]

# Workers are handed a finished Job, so they need not pay for importing pydantic and YAML.
_READERS = {"job_schema": "schema", "load_job": "load", "read_spectrum": "two_columns"}


def __getattr__(name: str) -> Any:
    if name not in _READERS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_READERS[name]}"), name)
