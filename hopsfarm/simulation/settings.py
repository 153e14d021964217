"""Everything that shapes a trajectory beside the job. It is stored, and a resume reuses it."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from hopsfarm.engines.hierarchy import settings as hops
from hopsfarm.engines.hybrid.settings import HybridSettings
from hopsfarm.engines.paths.settings import PathSettings
from hopsfarm.engines.two_dimensional.settings import MapSettings
from hopsfarm.job.spec import Job
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.signals.kind import Engine


@dataclass(frozen=True)
class Settings(hops.Settings):
    """The hierarchy's settings, with those of the paths beside them. `windows` holds every signal."""

    engines: dict[str, Engine] = field(default_factory=dict)  # by signal
    paths: PathSettings | None = None
    hybrid: HybridSettings | None = None
    maps: MapSettings | None = None  # of the two-dimensional spectrum, which has no entry in `windows`
    unwindowed: tuple[str, ...] = ()  # the signals for which `window: auto` is none
    approximations: dict[str, float | None] = field(default_factory=dict)  # with the size, if it is known

    def signals_of(self, engine: Engine) -> list[str]:
        return [name for name in self.windows if self.engines[name] == engine]

    @property
    def hierarchy(self) -> hops.Settings | None:
        if not (names := self.signals_of("hierarchy")):
            return None
        own = hops.Settings(**{field.name: getattr(self, field.name) for field in fields(hops.Settings)})
        return replace(own, windows={name: self.windows[name] for name in names})

    def to_dict(self) -> dict[str, Any]:
        own = {"maps": self.maps and self.maps.to_dict(), "hybrid": self.hybrid and self.hybrid.to_dict()}
        return {**super().to_dict(), **own}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Settings that name no engines are from a version that had only the hierarchy."""
        engines = data.get("engines") or dict.fromkeys(data["windows"], "hierarchy")
        paths = data.get("paths") and PathSettings.from_dict(data["paths"])
        maps = data.get("maps") and MapSettings.from_dict(data["maps"])
        hybrid = data.get("hybrid") and HybridSettings.from_dict(data["hybrid"])
        own = {"engines": engines, "paths": paths, "maps": maps, "hybrid": hybrid}
        return super().from_dict(data | own | {"unwindowed": tuple(data.get("unwindowed", ()))})


def comparable_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """Without what changes only the variance."""
    settings = Settings.from_dict(stored)
    settings = replace(settings.in_basis(hops.Level(settings.k_max, settings.adaptive)), warnings=())
    settings = replace(
        settings, approximations={}, decomposition=replace(settings.decomposition, misplaced=0.0)
    )
    settings = replace(settings, maps=settings.maps and settings.maps.untuned())
    settings = replace(settings, hybrid=settings.hybrid and settings.hybrid.untuned())
    return replace(settings, paths=settings.paths and settings.paths.untuned()).to_dict()


def outputs(job: Job) -> list[str]:
    """The names of what the engines compute for it."""
    return [*job.spectra.requests, *[DYNAMICS] * bool(job.dynamics)]


def limited_to(job: Job, names: list[str]) -> Job:
    """The job of one engine."""
    requests = {name: job.spectra.requests[name] for name in names if name != DYNAMICS}
    dynamics = job.dynamics if DYNAMICS in names else None
    return replace(job, spectra=replace(job.spectra, requests=requests), dynamics=dynamics)
