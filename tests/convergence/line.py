"""A task with one Gaussian line, whose height can be given a bias and a noise of its own."""

from dataclasses import dataclass

import numpy as np

from hopsfarm.task import DRAW, Sample, Signal
from hopsfarm.units import HBAR

TIME = np.arange(41) * 8.0
WIDTH = 100.0


@dataclass(frozen=True)
class Line:
    seed: int = 0
    height: float = 1.0
    shift: float = 0.0  # cm⁻¹
    jitter: float = 0.0  # white in time, and so in frequency; its mean is zero
    kets: int = 1
    needs_ranking: bool = False

    signals = (Signal("absorption", TIME, 0.0, "dipole^2", window="none"),)
    scalars = ()
    record_type = np.dtype([])

    def warm_up(self):
        pass

    def draw(self, start, stop):
        draws = np.zeros(stop - start, DRAW)
        draws["index"] = np.arange(start, stop)
        draws["ket"] = draws["index"] % self.kets
        return draws

    def rank(self, ket, poll):
        return np.arange(round(self.height))

    def run(self, draw, ranking, poll):
        poll()
        random = np.random.default_rng([self.seed, int(draw["index"])])
        response = np.exp(-1j * random.normal(self.shift, WIDTH) * TIME / HBAR)
        response *= self.height if ranking is None else len(ranking)
        response += self.jitter * random.normal(size=2 * len(TIME)).view(complex)
        return Sample({"absorption": response}, {}, {"sites": 3, "auxiliaries": 10})
