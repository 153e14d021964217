"""What a trajectory adds to the populations, the yields of the traps and the mean square displacement.

Each is linear in |ket⟩⟨bra| of the normalised trajectory. Under the thermal split no single one is a state
of the system, but their mean is exactly its density matrix. With a bra that equals its ket, a trajectory's
populations lie between 0 and 1, so their variance stays under 1/4 at any time.
"""

import numpy as np

from hopsfarm import streams
from hopsfarm.engines.hierarchy.kernel.trajectory import Observer, Passage, Trajectory
from hopsfarm.model.model import Model
from hopsfarm.sampling.light import Excitation, Pulse
from hopsfarm.sampling.observables import Excitons, Observables
from hopsfarm.signals.dynamics import DISPLACEMENT, EXCITONS, POPULATION, TRAPPED


class Passages(Observables):
    def _excitons(self, trajectory: Trajectory, model: Model) -> Excitons:
        return self.excitons(model, trajectory.disorder(model.sites))

    def from_state(
        self, trajectory: Trajectory, model: Model, observer: Observer | None, seed: int
    ) -> dict[str, np.ndarray]:
        """From the job's site, group or exciton. `model` is that of this trajectory."""
        request, excitons = self._request, None
        if request.exciton is None:
            sites = np.array([request.site]) if request.group is None else request.group
            ket = Excitation(sites[[int(len(sites) * streams.uniform(seed, streams.DYNAMICS))]], np.ones(1))
        else:
            excitons = self._excitons(trajectory, model)
            state = excitons.one_of(request.exciton, seed)
            sites = np.flatnonzero(abs(state) > 1e-8)
            ket = Excitation(sites, state[sites])
        passage = trajectory.passage(ket, None, self._window, observer)
        return self._values(passage, trajectory, model, excitons)[0]

    def from_light(
        self,
        trajectory: Trajectory,
        model: Model,
        observer: Observer | None,
        pulse: Pulse | None,
        weight: float,
    ) -> dict[str, np.ndarray]:
        """From the pulse on one ket and one bra cluster, which were drawn with this weight."""
        values, total = {name: np.zeros(s.shape) for name, s in self.series.items()}, np.zeros(1)
        if pulse:
            weight *= pulse.weight * pulse.ket_size * pulse.bra_size / self.strength
            passage = trajectory.passage(pulse.ket, pulse.bra, self._window, observer)
            values, total = self._values(passage, trajectory, model, None)
            values, total = {name: weight * value for name, value in values.items()}, weight * total
        values[POPULATION] = self.completed(values[POPULATION], total)
        return values

    def _values(
        self, passage: Passage, trajectory: Trajectory, model: Model, excitons: Excitons | None
    ) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """With the population of the whole system."""
        point, site, dyad, trapped = passage
        points, shares = self._window.points, (dyad[:, 0] * dyad[:, 1].conj()).real
        values = {POPULATION: self.by_row(point, site, shares, points)}
        if EXCITONS in self.series:
            values[EXCITONS] = self._by_exciton(passage, excitons or self._excitons(trajectory, model))
        if TRAPPED in self.series:
            values[TRAPPED] = self._problem.model.traps.shares @ trapped.T
        if DISPLACEMENT in self.series:
            values[DISPLACEMENT] = np.bincount(
                point, shares * self.squared_distances(model.system, site), points
            )
        return values, np.bincount(point, shares, points)

    def _by_exciton(self, passage: Passage, excitons: Excitons) -> np.ndarray:
        states = excitons.states
        dyad = np.zeros((len(states), self._window.points, 2), complex)
        dyad[passage.site, passage.point] = passage.dyad
        parts = (states.T @ dyad.view(float).reshape(len(states), -1)).reshape(len(states), -1, 2, 2)
        return excitons.evenly(np.einsum("ktp,ktp->kt", parts[:, :, 0], parts[:, :, 1]))
