"""Results whose spectra are known sums of Gaussians, with noise that is correlated as a real run's is."""

from dataclasses import dataclass, fields

import numpy as np

from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.results.result import Result
from hopsfarm.task import DRAW, Sample, Signal
from hopsfarm.units import HBAR

CARRIER = 17_000.0
TIME = np.arange(81) * 2.0
VIBRATION = {"brownian": {"huang_rhys": 0.6, "frequency": 1400, "gamma": 40}}
OVERDAMPED = {"drude_lorentz": {"reorganization": 35, "gamma": 50}}


@dataclass(frozen=True)
class Line:
    position: float
    sigma: float
    weight: float  # its share of R(0)

    @property
    def area(self):
        return np.pi * HBAR * self.weight


@dataclass(frozen=True)
class Lines:
    """In a trajectory each line has a random height, and half its variance is a shift common to all."""

    lines: dict  # by signal
    seed: int
    noise: float = 1.0

    scalars = ()
    record_type = np.dtype([])
    needs_ranking = False

    @property
    def signals(self):
        return tuple(
            Signal(
                name, TIME, CARRIER, "dipole^2", np.array([400.0]) if name == "fluorescence" else None, "none"
            )
            for name in self.lines
        )

    def warm_up(self):
        pass

    def draw(self, start, stop):
        draws = np.zeros(stop - start, DRAW)
        draws["index"] = np.arange(start, stop)
        return draws

    def run(self, draw, ranking, poll):
        random = np.random.default_rng([self.seed, int(draw["index"])])
        shift, phase = random.normal(), TIME / HBAR
        responses = {}
        for name, lines in self.lines.items():
            responses[name] = np.zeros(len(TIME), complex)
            for line in lines:
                static = self.noise * line.sigma / np.sqrt(2)
                rotation = 1j * (line.position + static * shift - CARRIER) * phase
                decay = (line.sigma**2 - static**2) * phase**2 / 2
                responses[name] += line.weight * random.normal(1, self.noise / 2) * np.exp(-rotation - decay)
        return Sample(responses, {}, {})


def synthetic(lines, *, seed=0, trajectories=128, noise=1.0, bath=VIBRATION):
    estimate = average(Lines(lines, seed, noise), trajectories, workers=1)
    job = load_job(
        {
            "system": {"chain": {"sites": 1}},
            "bath": {"temperature": 295, "components": [bath]},
            "spectra": {"absorption": {"t_max": 160}},
            "sampling": {"trajectories": trajectories},
        }
    )
    known = {"job": job.document, "tables": job.tables, "complete": True, "requested": trajectories}
    return Result(**{field.name: None for field in fields(Result)} | vars(estimate) | known)
