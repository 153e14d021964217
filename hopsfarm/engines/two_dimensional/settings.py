"""Everything that shapes a trajectory of a two-dimensional spectrum, beside the job."""

import math
from dataclasses import dataclass
from typing import Literal

from hopsfarm.bath import Expansion
from hopsfarm.engines.two_dimensional.legs import Grid
from hopsfarm.propagation.stand_in.bath import StandIn


@dataclass(frozen=True)
class Level:
    depth: int
    chance: float  # that a trajectory runs at this depth, and at all before it


@dataclass(frozen=True)
class Cut:
    """A trajectory detects one cluster of a large aggregate, and follows a patch around it."""

    cluster: int  # sites, at most
    whole: int  # an uncoupled part of up to so many sites is one cluster
    sites: int  # in a patch, at most
    width: float  # cm⁻¹; a coupling counts by its ratio to this, in telling which sites are near
    smallest_coupling: float  # cm⁻¹; weaker ones make no site near
    probe_sites: int = 0  # in the wider patch that measures the bias
    probe_chance: float = 0.0


@dataclass(frozen=True)
class MapSettings:
    engine: Literal["hierarchy", "paths", "hybrid"]  # the engine whose form it takes
    carrier: float  # cm⁻¹
    spacing: float  # fs, of the stored t₁ and t₃
    points1: int
    points: int
    substeps: int  # between stored times
    levels: tuple[Level, ...] = (Level(0, 1.0),)  # the mean is that of the last
    baths: tuple[Expansion, ...] = ()  # of the hierarchy, by kind
    memory: float = 0.0  # fs for which the hierarchy's noise remembers
    shifts: tuple[float, ...] = ()  # cm⁻¹ of reorganization that is taken out of the noise, by kind
    bias: float = 0.0  # of the last level, as the pilot estimates it
    refinement: int = 1  # for a comparison: the noise is drawn on so many times as many steps
    cut: Cut | None = None  # None follows the whole system
    cancelling: bool = False  # whether a control variate takes out the terms of distant pairs
    stand_ins: tuple[StandIn, ...] = ()  # by kind; the form is then the hybrid's, and `baths` are their modes
    real_bath: float = 0.0  # fs at the end of t₂ in which the rest of the bath acts too; 0 if it never does
    finer: tuple[StandIn, ...] = ()  # with one more mode, for the checks
    check_chance: float = 0.0
    relaxed_from: float | None = None  # fs; later populations are compared with exact equilibrium
    parts1: int = 1  # the t₁ lie so many times closer than the t₃; it divides `substeps`
    early: float = 0.0  # fs before time 0 at which a pump may act for the second time
    driven: bool = False  # whether the pump is summed over t₁ at once. The common mode is then sampled

    @property
    def step(self) -> float:
        return self.spacing / self.substeps

    @property
    def spacing1(self) -> float:
        return self.spacing / self.parts1

    @property
    def grid(self) -> Grid:
        return Grid(self.step, self.substeps, self.points1, self.points, self.parts1)

    def steps(self, t2: float) -> int:
        """Of that wait, at most."""
        return math.ceil((t2 + self.early) / self.step - 1e-9)

    def followed(self, sites: int) -> int:
        """How many of a system's sites one trajectory follows, at most."""
        return self.cut.sites if self.cut else sites
