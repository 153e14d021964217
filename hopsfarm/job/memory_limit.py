"""The default of hops.memory_limit, where Slurm or a container allows less."""

from dataclasses import replace

from hopsfarm.job.spec import Job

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
