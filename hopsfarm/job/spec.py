"""A validated job with its tables read."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hopsfarm.model.model import Decay
from hopsfarm.model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Job(Problem):
    # The job in canonical JSON form, in which each array is named by a digest of its content.
    document: dict[str, Any]
    tables: dict[str, np.ndarray]
    warnings: tuple[str, ...] = ()
    decay: tuple[Decay, ...] = ()  # as it was written; the model has the rates


_PROCESS = 0.3  # GB that Python, the libraries and the kernels take


class DefaultLimit(float):
    """One that the job did not give, and that a run may therefore lower."""


def within_memory(job: Job, share: float) -> Job:
    """The job for processes of `share` bytes each. A limit that the user gave stays."""
    gigabytes = share / 1e9
    limit = float(f"{max(gigabytes - _PROCESS, gigabytes / 4):.2g}")
    if not isinstance(job.hops.memory_limit, DefaultLimit) or limit >= job.hops.memory_limit:
        return job
    document = job.document | {"hops": job.document["hops"] | {"memory_limit": limit}}
    return replace(job, hops=replace(job.hops, memory_limit=limit), document=document)
