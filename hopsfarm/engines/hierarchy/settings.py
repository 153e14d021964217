"""Everything that shapes a trajectory of the hierarchy, beside the job."""

from dataclasses import dataclass, field, replace
from typing import Self

from hopsfarm.bath import Expansion
from hopsfarm.model.problem import Window
from hopsfarm.sampling.sampler import Decomposition


@dataclass(frozen=True)
class Adaptivity:
    delta_a: float  # fs⁻¹
    delta_s: float  # fs⁻¹; 0 keeps every site
    update_every: int
    discard: float
    paper_errors: bool  # whether δ_A bounds the paper's auxiliaries, or what they do to ψ⁰
    largest_shift: float | None  # cm⁻¹; of the bright state, by the couplings to sites left out
    look_ahead: float  # fs; sites enter the basis this long before they are needed
    coherent_until: float  # fs; δ_S is thirty times as tight until then
    # An error in an auxiliary reaches ψ⁰ through each of its quanta, and its square falls by about this much.
    importance: float = 0.36


@dataclass(frozen=True)
class Level:
    """Another basis, on the same noise."""

    k_max: int
    adaptive: Adaptivity | None
    probability: float = 1.0  # that a trajectory runs in it
    substeps: int = 1  # for each step


@dataclass(frozen=True)
class Localisation:
    share: float  # of the bath's slowest rate across a coupling, which the measurement adds as dephasing
    interval: float  # fs; the longest between two measurements
    gap: float  # cm⁻¹; the typical one between coupled sites of equal mean energy


@dataclass(frozen=True)
class HierarchySettings:
    carrier: float  # cm⁻¹
    windows: dict[str, Window]  # by signal
    dt: float  # fs; the longest step
    k_max: int
    adaptive: Adaptivity | None
    following: float  # fs⁻¹; how fast the displacement follows the populations; 0 for the plain equations
    thermal_split: bool
    baths: tuple[Expansion, ...]  # by kind of bath
    noise_band: float  # cm⁻¹
    noise_period: float  # fs
    smallest_coupling: float  # cm⁻¹; weaker ones are dropped
    decomposition: Decomposition
    warnings: tuple[str, ...]
    pseudomodes: bool = False  # whether strong vibrations are kept in their own Fock space
    localisation: Localisation | None = None
    coarser: tuple[Level, ...] = ()  # coarsest first; they change the variance, and not the mean
    probability: float = 1.0  # that a trajectory runs in the basis of `k_max` and `adaptive` too
    probe: Level | None = None  # a finer basis, which measures the bias and is no part of the mean
    depth_by_pilot: bool = False  # whether a pilot found `k_max` to be enough
    binned_noise: bool = False  # whether the period is too short to resolve the bath's lines
    refinements: int = 0  # by which a pilot made the empirical basis finer
    out_of_reach: bool = False  # whether no pilot could afford two depths
    lasting: dict[str, int] = field(default_factory=dict)  # by signal: the stored times before it has died

    def in_basis(self, level: Level) -> Self:
        return replace(
            self, k_max=level.k_max, adaptive=level.adaptive, coarser=(), probability=1.0, probe=None
        )
