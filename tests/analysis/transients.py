"""A pump-probe result with a closed form: a bleach that moves from a blue band to a red one, and decays."""

from dataclasses import dataclass, fields

import numpy as np

from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.results.result import Result
from hopsfarm.task import Sample, Scalar, Signal
from hopsfarm.units import HBAR
from tests.analysis.synthetic import OVERDAMPED, Lines

BLUE, RED, INDUCED, SIGMA = 15_400.0, 14_600.0, 16_200.0, 100.0
TRANSFER, LIFETIME, TURNING = 400.0, 50_000.0, 2000.0
CARRIER, TIME = 15_300.0, np.arange(80) * 4.0
DELAYS = np.r_[np.arange(0, 1000, 20.0), np.geomspace(1000, 200_000, 24).round()]
HEIGHT = np.sqrt(np.pi / 2) * HBAR / SIGMA  # of a band whose response starts at 1


def strengths(delay):
    """Of the three bands, with the stored sign."""
    left, alive = np.exp(-delay / TRANSFER), np.exp(-delay / LIFETIME)
    return {BLUE: left * alive, RED: (1 - left) * alive, INDUCED: -0.4 * alive}


def anisotropy(delay):
    return 0.1 + 0.3 * np.exp(-delay / TURNING)


def delta_a(delay, frequency):
    """(delays, frequencies)"""
    bands = strengths(np.asarray(delay, float)).items()
    return -HEIGHT * sum(np.outer(s, np.exp(-(((frequency - at) / SIGMA) ** 2) / 2)) for at, s in bands)


@dataclass(frozen=True, kw_only=True)
class Transfer(Lines):
    """A trajectory has one random height, so its noise is the same share at every delay."""

    delays: np.ndarray

    @property
    def signals(self):
        names = "pump_probe", "pump_probe/parallel", "pump_probe/perpendicular"
        return tuple(Signal(name, TIME, CARRIER, "dipole^4", self.delays, "none") for name in names)

    @property
    def scalars(self):
        return (Scalar("pump_probe", "anisotropy", len(self.delays), ratio=True),)

    def run(self, draw, ranking, poll):
        height = np.random.default_rng([self.seed, int(draw["index"])]).normal(1, self.noise)
        phase, turned = TIME / HBAR, anisotropy(self.delays)[:, None]
        magic = height * sum(
            np.outer(strength, np.exp(-1j * (at - CARRIER) * phase - (SIGMA * phase) ** 2 / 2))
            for at, strength in strengths(self.delays).items()
        )
        responses = magic, magic * (1 + 2 * turned), magic * (1 - turned)
        total = magic[:, 0].real
        return Sample(
            {signal.name: response for signal, response in zip(self.signals, responses, strict=True)},
            {"anisotropy": np.array([turned[:, 0] * total, total])},
            {},
        )


def transferred(delays=DELAYS, noise=0.0, trajectories=4, **sections):
    delays = np.asarray(delays, float)
    estimate = average(Transfer({}, 0, noise, delays=delays), trajectories, workers=1)
    job = load_job(
        {
            "system": {"chain": {"sites": 2}, "energies": [BLUE, RED], "dipoles": [3, 0, 0]},
            "bath": {"temperature": 295, "components": [OVERDAMPED]},
            "spectra": {"pump_probe": {"t2": delays.tolist(), "t_max": TIME[-1], "anisotropy": True}},
            "sampling": {"trajectories": trajectories},
            **sections,
        }
    )
    known = {"job": job.document, "tables": job.tables, "complete": True, "requested": trajectories}
    return Result(
        **{field.name: None for field in fields(Result)}
        | vars(estimate)
        | known
        | {"warnings": (), "settings": {}}
    )
