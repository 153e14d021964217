"""The memory that Slurm or a container allows, past which the kernel kills without a word."""

import math
import platform
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

# Bytes, by host and control group.
Limits = dict[tuple[str, str], int]


def memory_limits() -> Limits:
    """Of every control group that holds this process, in version 1 or 2."""
    limits: Limits = {}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            root, file = (ROOT / "memory", "memory.limit_in_bytes") if controllers else (ROOT, "memory.max")
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                with suppress(OSError, ValueError):  # "max" is no limit
                    limits[platform.node(), str(level)] = int((root / level / file).read_text())
    return limits


def smallest_share(processes: Sequence[Limits]) -> float:
    """The bytes that each process may take, if all take the same."""
    members = Counter(group for limits in processes for group in limits)
    shares = (limit / members[group] for limits in processes for group, limit in limits.items())
    return min(shares, default=math.inf)
