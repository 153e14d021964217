"""From a job file or a dict to a Job: parse, override, validate, read the tables, build."""

import os
from collections.abc import Iterable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.canonical import canonical_document
from hopsfarm.job.document import TableStore
from hopsfarm.job.restore import restore_job
from hopsfarm.job.schema import JobFile
from hopsfarm.job.schema.refusal import describe
from hopsfarm.job.spec import DefaultLimit, Job
from hopsfarm.tables.reader import TableReader
from hopsfarm.tables.text import naming, read_text


def load_job(source: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()) -> Job:
    """Reads a job, with KEY=VALUE overrides, or raises an InputError that names the key or the file.

    Tables are looked up beside the job file; for a dict, in the current folder.
    """
    given, folder = read_job(source, overrides)
    with naming_job(source):
        return build_job(given, folder)


def naming_job(source: str | os.PathLike[str] | Mapping[str, Any]) -> AbstractContextManager[None]:
    return nullcontext() if isinstance(source, Mapping) else naming(Path(source))


def read_job(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()
) -> tuple[Mapping[str, Any], Path]:
    """Its keys as they were given, and the folder of its tables."""
    from hopsfarm.job.yaml_reader import apply_override, parse_yaml  # workers build jobs, and have no YAML

    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"a job is a path or a dict, not {type(source).__name__}")
    path = None if isinstance(source, Mapping) else Path(source)
    with naming_job(path or source):
        given = parse_yaml(read_text(path, limits.JOB_BYTES)) if path else source
        if not isinstance(given, Mapping):
            problem = "is empty" if given is None else "is not a job"
            raise InputError(f"{problem}; a job has the keys system, bath, spectra and sampling")
        for override in [overrides] if isinstance(overrides, str) else overrides:
            given = apply_override(given, override)
    return given, path.parent if path else Path()


def validated(given: Mapping[str, Any]) -> JobFile:
    try:
        return JobFile.model_validate(given)
    except ValidationError as failure:
        raise InputError(describe(failure, JobFile)) from None


def build_job(given: Mapping[str, Any], folder: Path, same_system: Job | None = None) -> Job:
    """The files of `system` are not read again if another job has the same."""
    valid, reader, store, system = validated(given), TableReader(folder), TableStore(), None
    if same_system:
        store.tables, system = dict(same_system.tables), dict(same_system.document["system"])
    job = restore_job(canonical_document(valid, reader, store, system), store.tables)
    doubts = (warning for warning in job.warnings if warning.partition(":")[0] not in reader.as_written)
    if valid.hops is None or "memory_limit" not in valid.hops.model_fields_set:
        job = replace(job, hops=replace(job.hops, memory_limit=DefaultLimit(job.hops.memory_limit)))
    return replace(job, warnings=(*reader.notes, *doubts))
