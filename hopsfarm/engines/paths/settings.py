"""Everything that shapes a bundle of paths, beside the job."""

from dataclasses import dataclass, field

from hopsfarm.engines.paths.noise import Segments
from hopsfarm.model.patches import Reach
from hopsfarm.units import BOLTZMANN, HBAR


@dataclass(frozen=True)
class Tuning:
    """What changes the variance of a trajectory, and not its mean."""

    draws: int = 1  # of the noise, for 16 paths each
    variants: int = 2  # of each draw: with either sign, and dealt to the sites in other orders
    offsets: tuple[tuple[float, float], ...] = ()  # cm⁻¹; the complex c − iλ of the real leg, by kind of bath
    wait_share: float = 0.0  # of the imaginary part of those, that the legs of a wait take
    partition_draws: int = 2  # for each Z
    heavy_tails: bool = False  # whether the pilot met them


@dataclass(frozen=True)
class Contour:
    """The signals that share their paths."""

    signals: tuple[str, ...]
    spacing: float  # fs, of the stored times
    points: int  # the response is negligible at any later ones, and the paths end
    substeps: int  # between stored times
    slices: int  # of the imaginary leg, or of the wait; 0 for a linear response
    tuning: Tuning = Tuning()
    wait: float | None = None  # fs; t₂

    @property
    def is_steady(self) -> bool:
        return bool(self.slices) and self.wait is None

    @property
    def step(self) -> float:
        return self.spacing / self.substeps

    def segments(self, temperature: float | None) -> Segments:
        steps = self.substeps * (self.points - 1)
        if self.wait is not None:
            return Segments(2 * self.slices, self.wait, steps, self.step, waits=True)
        depth = HBAR / (BOLTZMANN * temperature) if self.slices and temperature else 0.0
        return Segments(self.slices, depth, steps, self.step)


@dataclass(frozen=True)
class Halo:
    """A linear response starts in a ket cluster, and is followed on the sites that it can reach."""

    reach: Reach
    least_share: float
    tile: int  # sites in a ket cluster, unless the job gives its own


@dataclass(frozen=True)
class PathSettings:
    contours: tuple[Contour, ...]
    centre: float  # cm⁻¹; the eigenvalues of H lie within `radius` of it
    radius: float
    smallest_coupling: float  # cm⁻¹; a linear response drops weaker ones
    halo: Halo | None  # None follows the whole system
    # For a comparison: tighter settings, on whose segments and sites the noise is drawn.
    noise_of: "PathSettings | None" = field(default=None, repr=False)
