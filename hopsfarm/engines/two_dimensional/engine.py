"""Which engine computes a two-dimensional spectrum, or why none can."""

import math
from dataclasses import replace

import numpy as np

from hopsfarm.engines.hierarchy.rules import FEW_MODES, modes_a_site
from hopsfarm.engines.two_dimensional import cost, pilot, rules
from hopsfarm.engines.two_dimensional.cut import wider_cut, with_cut, with_probe_in_memory
from hopsfarm.engines.two_dimensional.part import map_part
from hopsfarm.engines.two_dimensional.rules import KEY
from hopsfarm.engines.two_dimensional.settings import Level, MapSettings
from hopsfarm.errors import InputError, TooLittleMemory
from hopsfarm.job.spec import Job
from hopsfarm.sampling.clusters import WHOLE_PART
from hopsfarm.scales.aggregate import Scales

# Of the log of a map's size. Up to the first, the paths' error bars hold; beyond the second, nothing does.
_LIGHT_TAILS, _HOPELESS_TAILS = 0.5, 0.8
_LEAST_VARIANCE = 0.3  # of a trajectory of the hierarchy


def choose_maps(job: Job) -> tuple[MapSettings, list[str]]:
    """With the warnings. Raises InputError for a job that cannot be run."""
    scales = rules.map_scales(job)
    grid, narrow = with_cut(job, scales, rules.grid_settings(job, scales))
    settings, warnings = _engine(job, scales, grid)
    settings = with_probe_in_memory(job, settings)
    return settings, [*rules.grid_warnings(job, scales, settings), *narrow, *warnings]


def choose_maps_again(job: Job, given: MapSettings) -> MapSettings:
    """For a job with tighter keys: on the engine, the times and the bath of `given`."""
    given = wider_cut(job, given)
    settings = replace(given, substeps=rules.substeps(job, rules.map_scales(job), given.spacing))
    if given.engine == "paths":
        return settings
    return _hierarchy(job, settings, math.inf) or settings


def _hierarchy(job: Job, settings: MapSettings, rival: float) -> MapSettings | None:
    if not job.hops.k_max:
        found = pilot.choose_levels(job, settings, rival)
        return found and found[0]
    modes = map_part(job, settings).modes
    if (gigabytes := cost.gigabytes(job, settings, modes, job.hops.k_max)) > job.hops.memory_limit:
        raise InputError(
            f"a hops.k_max of {job.hops.k_max} on {modes:,} modes needs {gigabytes:.2g} GB, over "
            f"hops.memory_limit of {job.hops.memory_limit:g} GB"
        )
    return replace(settings, levels=(Level(job.hops.k_max if modes else 0, 1.0),))


def _with_modes(job: Job, scales: Scales, grid: MapSettings) -> MapSettings:
    """The hybrid needs fewer than a fit of a measured bath has."""
    asked, measured = job.spectra.engine == "hybrid", modes_a_site(job) > FEW_MODES and not job.hops.given
    whole = scales.coupling and not grid.cut and job.system.sites <= WHOLE_PART
    if (asked or measured) and whole and (hybrid := rules.for_hybrid(job, scales, grid)):
        return hybrid
    if asked:
        raise InputError("the hybrid needs up to 64 coupled sites, in a bath that a few modes can stand for")
    return rules.for_hierarchy(job, scales, grid)


def _engine(job: Job, scales: Scales, grid: MapSettings) -> tuple[MapSettings, list[str]]:
    forced = job.spectra.engine or ("hierarchy" if job.hops.given else None)
    if forced in ("hierarchy", "hybrid"):
        try:
            return _hierarchy(job, _with_modes(job, scales, grid), math.inf) or grid, []
        except TooLittleMemory:
            raise
        except InputError as error:
            advice = "Omit spectra.engine and the keys under hops, so that the paths may be tried"
            raise InputError(f"{KEY}: {error}. {advice}") from None

    paths = rules.for_paths(job, scales, grid)
    seconds, gigabytes = cost.seconds(job, paths, 0, 0), cost.gigabytes(job, paths, 0, 0)
    if seconds > pilot.LONGEST_TRIED or gigabytes > job.hops.memory_limit:
        raise InputError(
            f"{KEY}: even without a hierarchy, a trajectory would take {seconds:.2g} s and {gigabytes:.2g} "
            f"GB; the limits are {pilot.LONGEST_TRIED:g} s and hops.memory_limit. List fewer t2, or "
            "shorten t_max"
        )
    trial = pilot.try_paths(job, paths)
    light, obstacle = trial.scatter.max() <= _LIGHT_TAILS, "spectra.engine rules out the hierarchy"
    # The fit takes long for many modes, and gives about one for each component.
    modes = sum(len(job.bath.kinds[kind]) for kind in job.bath.kind_of_site)
    modes = modes * grid.followed(job.system.sites) // job.system.sites
    shallowest = cost.seconds(job, grid, modes, 2)
    if not forced and shallowest > 2 * pilot.LONGEST_TRIED:
        obstacle = (
            f"a hierarchy on about {modes:,} modes would take {shallowest:.2g} s a trajectory at depth 2"
        )
    elif not forced and not (light and trial.seconds <= shallowest * _LEAST_VARIANCE):
        try:
            rival = trial.seconds if light else math.inf
            return _hierarchy(job, _with_modes(job, scales, grid), rival) or paths, []
        except TooLittleMemory:
            raise
        except InputError as error:
            obstacle = str(error)
    return paths, [] if light else [_heavy_tails(job, trial, obstacle)]


def _heavy_tails(job: Job, trial: pilot.PathTrial, obstacle: str) -> str:
    """A warning, if not a refusal."""
    assert job.spectra.two_dimensional
    waits, hopeless = np.array(job.spectra.two_dimensional.t2), trial.scatter.max() > _HOPELESS_TAILS
    bad = waits[trial.scatter > (_HOPELESS_TAILS if hopeless else _LIGHT_TAILS)].min()
    advice = "Shorten t1_max and t_max" + f", or keep t2 below {bad:g} fs" * bool(bad)
    if not hopeless:
        return (
            f"{KEY}: from t2 = {bad:g} fs the paths have heavy tails, so the error bar of a short run may "
            f"be too small; compare two seeds. {advice}"
        )
    raise InputError(
        f"{KEY}: at t2 = {bad:g} fs the paths grow too large for a true error bar (the log of their size "
        f"scatters by {trial.scatter[waits == bad][0]:.2g}; the limit is {_HOPELESS_TAILS}), and {obstacle}. "
        f"{advice}, or take a bath with fewer modes"
    )
