"""The settings of a job that asks for a two-dimensional spectrum."""

from collections.abc import Callable
from dataclasses import replace

from hopsfarm.engines.two_dimensional.engine import choose_maps
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.job.spec import Job
from hopsfarm.model.patches import Reach
from hopsfarm.sampling.sampler import Decomposition
from hopsfarm.simulation.settings import Settings, outputs


def with_maps(job: Job, choose_others: Callable[[Job], Settings]) -> Settings:
    """The job's other signals get the settings that they would get alone."""
    maps, warnings = choose_maps(job)
    others = replace(job, spectra=replace(job.spectra, two_dimensional=None))
    settings = choose_others(others) if outputs(others) else _alone(maps)
    return replace(settings, maps=maps, warnings=tuple(dict.fromkeys([*settings.warnings, *warnings])))


def _alone(maps: MapSettings) -> Settings:
    """Scripts read the hierarchy's keys from every result."""
    return Settings(
        carrier=maps.carrier,
        windows={},
        dt=maps.step,
        k_max=maps.levels[-1].depth,
        adaptive=None,
        following=0.0,
        thermal_split=any(bath.split for bath in maps.baths),
        baths=maps.baths,
        noise_band=0.0,
        noise_period=0.0,
        smallest_coupling=0.0,
        decomposition=Decomposition("all", "all", 0, Reach(1.0, 1.0), 0.0),
        warnings=(),
    )
