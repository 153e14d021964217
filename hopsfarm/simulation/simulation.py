"""A job as work for the farm."""

from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar

import numpy as np

from hopsfarm.compiled.compiler import build_warnings
from hopsfarm.hops.rules.assembly import make_engine
from hopsfarm.hops.rules.description import describe
from hopsfarm.hops.rules.localisation import Measurements, coordinates
from hopsfarm.hops.rules.responses import Emitted, Responses
from hopsfarm.hops.rules.settings import Settings
from hopsfarm.hops.trajectory import Diverged, Engine, Trajectory, Window, load_kernels
from hopsfarm.job.spec import Job, Strongest
from hopsfarm.sampling import streams
from hopsfarm.sampling.light import Illumination
from hopsfarm.sampling.ranking import strongest_sites
from hopsfarm.sampling.sampler import Sampler
from hopsfarm.sharing import shared
from hopsfarm.task import Poll, Sample, Scalar, Signal

_UNITS = {
    "absorption": "dipole^2",
    "fluorescence": "dipole^4",
    "linear_dichroism": "dipole^2",
    "circular_dichroism": "angstrom dipole^2",
}
_RANKING_READINGS = 16
_REMEMBERED_CLUSTERS = 256
_MOST_SUBSTEPS = 16

Value = TypeVar("Value")


class Simulation:
    def __init__(self, job: Job, settings: dict[str, Any]) -> None:
        self.job, self.settings = job, Settings.from_dict(settings)
        self.warnings = (*self.settings.warnings, *build_warnings())
        fluorescence, bra = job.spectra.fluorescence, job.sampling.bra
        self._t2 = np.array(fluorescence.t2 if fluorescence else (), float)
        self.needs_ranking = bool(fluorescence) and isinstance(bra, Strongest) and bra.ranking == "absorption"
        self.signals = tuple(self._signal(name) for name in _UNITS if name in self.settings.windows)
        self.scalars = tuple(
            Scalar("fluorescence", name, len(self._t2), ratio=True)
            for name in ("ipr", "anisotropy")
            if getattr(fluorescence, name, False)
        )
        by_t2 = [(name, "f4", self._t2.shape) for name in ("ipr", "amplitude", "phase") if fluorescence]
        self.record_type = np.dtype([("sites", "f4"), ("auxiliaries", "f4"), *by_t2])

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulation, (self.job, self.settings.to_dict())

    def _signal(self, name: str) -> Signal:
        window, spectra = self.settings.windows[name], self.job.spectra
        time, t2 = np.arange(window.points) * window.spacing, self._t2 if name == "fluorescence" else None
        return Signal(name, time, self.settings.carrier, _UNITS[name], t2, spectra.window, spectra.resolution)

    def describe(self) -> list[str]:
        """What was chosen, in words."""
        return describe(self.job, self.settings)

    def warm_up(self) -> None:
        load_kernels()
        _ = self._sampler, self._engine, self._responses, self._observers

    @cached_property
    def _sampler(self) -> Sampler:
        return shared(Sampler)(self.job, self.settings.decomposition)

    @cached_property
    def _engine(self) -> Engine:
        return make_engine(self.job, self.settings)

    @cached_property
    def _responses(self) -> Responses:
        return Responses(self.job, self.settings.windows)

    @cached_property
    def _observers(self) -> Callable[[int], Measurements | None]:
        """By the seed of a trajectory."""
        if localisation := self.settings.localisation:
            return partial(Measurements, coordinates(self.job, self.settings), localisation.interval)
        return lambda _: None

    @cached_property
    def _illumination(self) -> Callable[..., Illumination]:
        polarization = self.job.spectra.polarization

        @lru_cache(_REMEMBERED_CLUSTERS)
        def illumination(
            name: str, ket: int, bra: int = -1, ranked: tuple[int, ...] | None = None
        ) -> Illumination:
            bra_sites = None
            if name == "fluorescence":
                bra_sites = (
                    self._sampler.bra_sites(ket, bra) if ranked is None else np.array(sorted(ranked), int)
                )
            field = polarization.excite if polarization and name != "linear_dichroism" else None
            return Illumination(self.job.system.dipoles, self._sampler.kets[ket], bra_sites, field)

        return illumination

    def draw(self, start: int, stop: int) -> np.ndarray:
        return self._sampler.draw(start, stop)

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        rule, window = self.job.sampling.bra, self.settings.windows["fluorescence"]
        assert isinstance(rule, Strongest)
        stream = streams.derived(streams.derived(self.job.sampling.seed, streams.RANKINGS), int(ket))
        coarse = Window(window.spacing * (window.points - 1) / _RANKING_READINGS, _RANKING_READINGS + 1)

        readings = [(np.empty(0, np.int64), np.empty(0))]
        for index in range(rule.trajectories):
            seed = streams.derived(stream, index)
            if pulse := self._illumination("absorption", int(ket)).pulse(seed, streams.LINEAR_AXIS):
                readings += self._along_path(seed, poll, partial(self._responses.populations, pulse, coarse))
            poll()
        return strongest_sites(readings, rule.count)

    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        return self._along_path(int(draw["seed"]), poll, partial(self._sample, draw, ranking))

    def _along_path(self, seed: int, poll: Poll, follow: Callable[[Trajectory], Value]) -> Value:
        """A rare path turns too fast for a chosen step. It is redone in shorter ones, on the same noise."""
        substeps = 1
        while True:
            try:
                return follow(Trajectory(self._engine, seed, poll, substeps))
            except Diverged:
                if self.job.hops.dt or substeps == _MOST_SUBSTEPS:
                    raise
                substeps *= 2

    def _sample(self, draw: np.void, ranking: np.ndarray | None, trajectory: Trajectory) -> Sample:
        _, ket, bra, seed, weight = draw.item()
        ket_weight = weight if bra < 0 else self._sampler.ket_lottery.weight(ket)
        responses: dict[str, np.ndarray] = {}
        scalars: dict[str, np.ndarray] = {}
        record: dict[str, float | np.ndarray] = {}
        for name, window in self.settings.windows.items():
            if name == "fluorescence":
                ranked = None if ranking is None else tuple(ranking.tolist())
                emitted, excited = self._fluoresce(
                    trajectory, self._illumination(name, ket, bra, ranked), seed
                )
                responses[name] = weight * emitted.response
                scalars = self._scalars(emitted, weight, ket_weight * excited)
                record = self._record(emitted, window)
            elif name == "circular_dichroism":
                responses[name] = ket_weight * self._responses.circular(
                    trajectory, self._sampler.kets[ket], seed
                )
            elif pulse := self._illumination(name, ket).pulse(seed, streams.LINEAR_AXIS):
                responses[name] = ket_weight * self._responses.linear(name, trajectory, pulse)
            else:
                responses[name] = np.zeros(window.points, complex)
        record["sites"], record["auxiliaries"] = trajectory.mean_basis
        return Sample(responses, scalars, record)

    def _fluoresce(self, trajectory: Trajectory, light: Illumination, seed: int) -> tuple[Emitted, float]:
        """The emission, and the population that the pulse excites."""
        if getattr(self.job.spectra.fluorescence, "anisotropy", False):
            pulse = light.oriented_pulse(seed)
        else:
            pulse = light.pulse(seed, streams.FLUORESCENCE_AXIS)
        if pulse is None:
            count, points = len(self._t2), self.settings.windows["fluorescence"].points
            return Emitted(np.zeros((count, points), complex), np.zeros(count), np.full(count, np.nan)), 0.0
        emitted = self._responses.fluorescence(trajectory, pulse, self._observers(seed))
        return emitted, pulse.weight * pulse.ket_size**2

    def _scalars(self, emitted: Emitted, weight: float, excited: float) -> dict[str, np.ndarray]:
        values = {}
        for scalar in self.scalars:
            if scalar.name == "ipr":
                values["ipr"] = excited * np.array([np.nan_to_num(emitted.ipr), np.ones(scalar.size)])
            else:  # (I∥ - I⊥) / (I∥ + 2I⊥), where the divisor is the sum over the axes
                total = emitted.response[:, 0].real
                values["anisotropy"] = weight * np.array([3 * emitted.parallel - total, 2 * total])
        return values

    def _record(self, emitted: Emitted, window: Window) -> dict[str, float | np.ndarray]:
        size = abs(emitted.response)
        start = emitted.response[:, 0]
        return {
            # The split has wave functions of its own, whose IPR is not the paper's.
            "ipr": emitted.ipr + (np.nan if self.settings.thermal_split else 0.0),
            "amplitude": (size.sum(axis=1) - (size[:, 0] + size[:, -1]) / 2) * window.spacing,
            "phase": np.arctan2(start.imag, start.real),
        }
