"""A job's `dynamics`, `system.decay` and `fluorescence.regions`, out of the canonical document."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hopsfarm.job import spec

Document = dict[str, Any]


def from_zero(lists: Sequence[Sequence[int]]) -> spec.SiteLists:
    return tuple(np.array(sites, np.int64) - 1 for sites in lists)


def restore_decay(system: Mapping[str, Any]) -> tuple[spec.Decay, ...]:
    return tuple(
        spec.Decay(None if entry["sites"] == "all" else from_zero([entry["sites"]])[0], entry["lifetime"])
        for entry in system.get("decay", ())
    )


def restore_dynamics(document: Mapping[str, Any]) -> spec.Dynamics | None:
    if not (dynamics := document.get("dynamics")):
        return None
    start, system = dynamics["start"], document["system"]
    grid = system.get("lattice")
    if chain := system.get("chain"):
        grid = {"shape": [chain["sites"]], "periodic": [chain["periodic"]]}
    return spec.Dynamics(
        site=start - 1 if isinstance(start, int) else None,
        exciton=start["exciton"] - 1 if isinstance(start, dict) else None,
        t_max=dynamics["t_max"],
        time_step=dynamics["time_step"],
        groups=from_zero(dynamics["groups"] or ()),
        grid=grid and spec.Grid(tuple(grid["shape"]), tuple(grid["periodic"])),
    )


def dynamics_warnings(dynamics: spec.Dynamics | None, decay: Sequence[spec.Decay]) -> Iterator[str]:
    if dynamics and dynamics.t_max < 20:
        yield f"dynamics.t_max: {dynamics.t_max:g} looks like ps, but times are in fs"
    if dynamics and (end := (dynamics.points - 1) * dynamics.time_step) < dynamics.t_max * (1 - 1e-4):
        yield f"dynamics.t_max: {dynamics.t_max:g} fs is no multiple of time_step, so it ends at {end:g} fs"
    for number, entry in enumerate(decay, 1):
        if entry.lifetime < 10:
            yield f"system.decay[{number}].lifetime: {entry.lifetime:g} looks like ps, but times are in fs"
