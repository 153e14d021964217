"""What follows a pump, of any length: transient absorption, fluorescence and populations.

Each is returned in the shape of the maps, (row, 1, t₂, 1, values), so that one pilot judges them all.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.two_dimensional.common_mode import Cumulant, tabulated
from hopsfarm.engines.two_dimensional.long_wait import margin_of
from hopsfarm.engines.two_dimensional.manifolds import Manifolds
from hopsfarm.engines.two_dimensional.noise import total_steps
from hopsfarm.engines.two_dimensional.pathways import Reading, orientation_tensor
from hopsfarm.engines.two_dimensional.pumping import Pumping
from hopsfarm.engines.two_dimensional.responses import Drawn, Responses, side_rows
from hopsfarm.model.model import Model
from hopsfarm.sampling.observables import Observables
from hopsfarm.signals.dynamics import DYNAMICS, EXCITONS
from hopsfarm.signals.two_dimensional import PULSES
from hopsfarm.task import Poll


class Pumped(Responses):
    """The rows are the signal, its regions, and then the parallel and the perpendicular one."""

    @cached_property
    def _pumping(self) -> Pumping:
        return Pumping(self._problem.pump, self._settings)

    def _dipoles(self, model: Model) -> np.ndarray:
        if not (fields := self._problem.spectra.polarization):
            return super()._dipoles(model)
        return model.system.dipoles @ np.column_stack([fields.excite, fields.detect])

    def _readings(self, manifolds: Manifolds) -> list[Reading]:
        (request,), (whole,) = self._problem.spectra.requests.values(), super()._readings(manifolds)
        if self._problem.spectra.polarization:  # the two axes are the two fields
            whole = whole._replace(tensor=np.zeros((2,) * 4))
            whole.tensor[0, 0, 1, 1] = 1
        sites = self._cutout.sites if self._cutout else np.arange(self._problem.sites)
        seen = (
            whole.detector.dipoles * np.isin(sites, own)[:, None] for own in getattr(request, "regions", ())
        )
        angles = ("parallel", "perpendicular") * getattr(request, "anisotropy", False)
        return [
            whole,
            *(whole._replace(detector=manifolds.detector(own)) for own in seen),
            *(whole._replace(tensor=orientation_tensor(PULSES[own], manifolds.axes)) for own in angles),
        ]

    def _common_bath(self) -> Cumulant:
        exact, steps = super()._common_bath(), total_steps(self._problem, self._settings)
        return tabulated(exact, self._settings.step, steps) if self._settings.early else exact

    def __call__(self, seed: int, depth: int, poll: Poll) -> np.ndarray:
        time, weights = self._pumping.draw(seed)
        t2, both = (
            np.maximum(np.array(self._request.t2) - time, 0).tolist(),
            np.array([weights, weights.conj()]),
        )
        common = self._common.by_pathway if self._settings.early else self._common.remembered
        by_wait = self._by_wait(self._drawn(seed, depth), t2, common, poll)
        found = {row: np.tensordot(maps.sum(axis=1), both, ((1, 2), (0, 1))) for row, maps in by_wait}
        return np.stack([found[row] for row in range(len(t2))], axis=1)[:, None, :, None]


class PumpedPopulations(Pumped):
    """The values are each site's population and loss, each exciton's population, and the whole excitation.

    They count against what the instantaneous pump makes, in units of `unit`⁴.
    """

    @cached_property
    def observables(self) -> Observables:
        return Observables(self._problem, self._problem.windows[DYNAMICS])

    def _dipoles(self, model: Model) -> np.ndarray:
        fields = self._problem.spectra.polarization
        return model.system.dipoles @ fields.excite[:, None] if fields else super()._dipoles(model)

    def __call__(self, seed: int, depth: int, poll: Poll) -> np.ndarray:
        drawn, (time, weights), step = self._drawn(seed, depth), self._pumping.draw(seed), self._settings.step
        model, manifolds, waits = drawn.model, drawn.manifolds, self._request.t2
        stops = [self._wait(max(t2 - time, 0), drawn.share).steps for t2 in waits]
        weights = weights * self._common.first() * (manifolds.unit**2 / self.observables.strength)
        sides = [self._side(drawn, own, stops, weights, poll) for own in self._sided_phases(drawn)]
        losing, lost, densities, losses = -np.expm1(-model.loss * step), np.zeros(model.sites), [], []
        for stop, both in zip([0, *stops], zip(*sides, strict=True), strict=True):
            (first, second), (other_first, other_second) = both[0], both[-1]
            ket, bra = (
                np.concatenate([first, other_first], 2),
                np.concatenate([other_second, second], 2).conj(),
            )
            left = np.exp(-model.traps.common * step * np.arange(stop + 1 - len(ket), stop + 1))
            # Each step takes its share of what the one before has left.
            lost = lost + left[:-1] @ (ket[:-1] * bra[:-1]).real.sum(axis=2) * losing
            densities.append((ket[-1] @ bra[-1].T).real * left[-1])
            losses.append(lost)
        made, density = np.trace(densities[0]), np.array(densities[1:])
        values = [
            np.einsum("tnn->tn", density),
            losses[1:],
            self._by_exciton(drawn, density),
            np.full(len(waits), made),
        ]
        return np.column_stack(values)[None, None, :, None] * (self.unit**4 + 0j)

    def _sided_phases(self, drawn: Drawn) -> list[np.ndarray]:
        phases = drawn.phases
        if self._settings.real_bath:
            random = streams.generator(drawn.seed, streams.MAPS, streams.DYNAMICS)
            phases = self._noise.with_rest(
                phases, self._noise.stand_in.ends(random, drawn.manifolds.kinds, [])[0]
            )
        return [phases[rows] for rows in side_rows(phases)]

    def _side(
        self, drawn: Drawn, phases: np.ndarray, stops: list[int], weights: np.ndarray, poll: Poll
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """(steps, site, axis) of the pump's first action and of its second: at 0, and up to each stop."""
        lead, axes = margin_of(self._settings) * self._grid.substeps1, drawn.manifolds.axes
        middle = range(lead, stops[-1] + 1) if lead else range(0)
        mixing, followed = drawn.propagation.passage(
            phases, drawn.energies, stops, middle, drawn.random, poll
        )
        first, back = np.tensordot(mixing, weights, (1, 0)), drawn.manifolds.half.conj().T
        for columns in followed(int(drawn.model.decays)):
            yield back @ (columns @ first), back @ columns[:, :, :axes]

    def _by_exciton(self, drawn: Drawn, density: np.ndarray) -> np.ndarray:
        if EXCITONS not in self.observables.series:
            return np.zeros((len(density), 0))
        if dressing := drawn.manifolds.dressing:
            density = dressing.undressed((density + density.swapaxes(1, 2)) / 2)
        excitons = self.observables.excitons(drawn.model, drawn.normals)
        return excitons.evenly(np.sum(density @ excitons.states * excitons.states, axis=1).T).T
