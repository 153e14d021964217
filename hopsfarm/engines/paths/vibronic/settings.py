"""Everything that shapes a trajectory with explicit levels, beside the job."""

from dataclasses import dataclass

from hopsfarm.engines.paths.settings import Halo, PathSettings
from hopsfarm.sampling.sampler import Decomposition


@dataclass(frozen=True)
class Mode:
    """A coordinate that each site of one kind of bath carries explicitly.

    It is the oscillator that stands for the bath's lines within `band`, or else the memory that fades at
    `rate`. Its strength is read from the bath, so the same settings serve other Huang-Rhys factors.
    """

    kind: int
    price: float  # of one of its quanta, against `Size.quanta`
    band: tuple[float, float] = (0.0, 0.0)  # cm⁻¹
    rate: float = 0.0  # cm⁻¹


@dataclass(frozen=True)
class Size:
    """Of a basis. A quantum on a site d couplings from the excited one costs the `cloud` d − 1 more."""

    quanta: int  # in all
    cloud: int  # on the sites that only vibrate; 0 is the one-particle basis

    def __str__(self) -> str:
        return f"{self.quanta} quanta with a cloud of {self.cloud}"


@dataclass(frozen=True)
class Guide:
    """The electronic model from which a trajectory guesses where the excitation traps itself."""

    hamiltonian: tuple[tuple[float, ...], ...]
    disorder: tuple[float, ...]
    pulls: tuple[float, ...]  # by site: the log of its weight, for one standard deviation of its centroid


@dataclass(frozen=True)
class Ladder:
    """The explicit levels of one contour. Only `modes` and the last of `sizes` shape the mean."""

    modes: tuple[Mode, ...]
    sizes: tuple[Size, ...]  # the coarsest first
    chances: tuple[float, ...] = (1.0,)
    probe: Size | None = None
    diagonalised: bool = False
    white_share: float = 0.0  # of the reorganization, that the imaginary leg takes out of its noise
    guide: Guide | None = None  # None follows the model; a stored one keeps trajectories smooth in it


@dataclass(frozen=True)
class Pulse:
    """Of a fluorescence after a wait: the clusters that are excited, and how far they are followed."""

    clusters: Decomposition
    halo: Halo | None  # None is the whole system


@dataclass(frozen=True)
class VibronicSettings:
    """In a contour's tuning, `partition_draws` bundles of paths share a realisation of the disorder."""

    paths: PathSettings
    ladders: tuple[Ladder, ...]  # by contour
    probe_chance: float = 0.0
    pulse: Pulse | None = None
    noise_of: Pulse | None = None  # for a comparison: the widest, on whose sites the noise is drawn
