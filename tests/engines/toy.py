"""A whole engine in one file: absorption without a bath, by diagonalising each realisation.

`python toy.py COMMAND ...` is the command line with it.
"""

from dataclasses import dataclass

import numpy as np

from hopsfarm import streams
from hopsfarm.cli.main import program
from hopsfarm.engines.protocol import TIGHTER, Engine, Offer, Part, Tightening
from hopsfarm.engines.registry import register
from hopsfarm.task import Sample
from hopsfarm.units import HBAR


@dataclass(frozen=True)
class ToySettings:
    rounding: float  # cm⁻¹, to which the exciton energies are rounded down


class ToyPart(Part):
    def run(self, draw, ranking, poll):
        model, window = self.problem.model, self.problem.windows["absorption"]
        normals = streams.generator(int(draw["seed"])).standard_normal(model.sites)
        energies, states = model.excitons(normals, self.problem.carrier)
        energies -= energies % self.settings.rounding
        strengths = np.square(states.T @ model.system.dipoles).sum(axis=1) / 3
        phases = np.exp(-1j * np.outer(window.spacing * np.arange(window.points), energies) / HBAR)
        return Sample({"absorption": phases @ strengths}, {}, {"sites": model.sites, "auxiliaries": 0})

    def describe(self):
        return [f"toy: energies rounded to {self.settings.rounding:g} cm⁻¹"]


class Toy(Engine):
    name, settings_type = "toy", ToySettings

    def computes(self, signal):
        return signal == "absorption"

    def offer(self, problem, budget):
        if any(problem.bath.kinds):
            return "the toy has no bath"
        return Offer(0.0, 1e-4, ToySettings(16 / problem.hops.tighten))

    def build(self, problem, settings):
        return ToyPart(problem, settings)

    def again(self, problem, given, factor):
        return ToySettings(given.rounding / factor)

    def tighter(self, problem, now, tight):
        yield Tightening("rounding", f"{TIGHTER} times finer", None, tight)


if __name__ == "__main__":
    register(Toy())
    program()
