"""Everything that shapes a trajectory of the hybrid, beside the job."""

from dataclasses import asdict, dataclass, replace
from typing import Any, Self

from hopsfarm.hybrid.split import Kernel
from hopsfarm.sampling.neighborhood import Reach
from hopsfarm.sampling.sampler import Decomposition


@dataclass(frozen=True)
class Level:
    depth: int
    share: float  # of the dyads; they also run at every level before it


@dataclass(frozen=True)
class Smoothing:
    """Of a bath's fine structure, in the middle of t₂."""

    broadening: float  # of a line, over its frequency
    top: float  # cm⁻¹; faster modes only dress the hops
    lead: float  # fs after the pulse, for which the bath is still exact
    tail: float  # fs before the emission, from which it is exact again
    effect: float = 0.0  # on this job's spectrum, over its peak, by a master equation


@dataclass(frozen=True)
class Probe:
    """A finer calculation on the same noise. It measures the bias, and is no part of the mean."""

    depth: int
    sites: int
    chance: float  # that a trajectory runs it


@dataclass(frozen=True)
class HybridSettings:
    centre: float  # cm⁻¹
    step: float  # fs
    points: int  # stored times before the response has died
    period: int  # steps, of the noise
    kernels: tuple[Kernel, ...]  # by kind of bath
    decomposition: Decomposition
    sites: int = 0  # in a patch around ket and bra; 0 is the whole system
    smallest_coupling: float = 0.0  # cm⁻¹; weaker ones are dropped
    smoothing: Smoothing | None = None
    levels: tuple[Level, ...] = (Level(0, 1.0),)  # the mean is that of the last
    probe: Probe | None = None
    variants: int = 1  # times that eight dyads use a trajectory's noise
    heavy_tails: bool = False
    noise_of: tuple[int, int] | None = None  # period and sites of looser settings, whose noise this extends

    @property
    def depth(self) -> int:
        return self.levels[-1].depth

    def untuned(self) -> Self:
        """Without what changes only the variance."""
        return replace(self, levels=(Level(self.depth, 1.0),), probe=None, variants=1, heavy_tails=False)

    def to_dict(self) -> dict[str, Any]:
        return {**asdict(self), "kernels": [kernel.to_dict() for kernel in self.kernels]}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        clusters = data["decomposition"]
        return replace(
            cls(**data),
            kernels=tuple(map(Kernel.from_dict, data["kernels"])),
            decomposition=Decomposition(**{**clusters, "reach": Reach(**clusters["reach"])}),
            smoothing=data["smoothing"] and Smoothing(**data["smoothing"]),
            levels=tuple(Level(**level) for level in data["levels"]),
            probe=data["probe"] and Probe(**data["probe"]),
            noise_of=data["noise_of"] and tuple(data["noise_of"]),
        )
