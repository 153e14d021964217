"""What an engine is to the rest of the program. A new one subclasses `Engine` and `Part`, and registers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.model.problem import Problem
from hopsfarm.sampling.sampler import Decomposition, seeds_of
from hopsfarm.signals import KINDS
from hopsfarm.task import DRAW, HEAVY_TAILS_MARGIN, Poll, Sample, Scalar, Series, Tails

S = TypeVar("S")  # an engine's settings: a frozen dataclass of plain values, which is stored with the run
Keys = Mapping[str, Any]  # of a job, by dotted key, as --set takes them; None removes the key

TYPICAL_SPREAD = 0.7  # of one normalised trajectory's spectrum, over the peak
HEAVY_TAILS_PENALTY = HEAVY_TAILS_MARGIN**2  # on the effort, since such a run goes on to a smaller error
STORED_ENGINE = (
    "spectra.engine: the stored run computes {} with the {}, not the {}. Omit this key to resume it, choose "
    "another --output, or start again with --overwrite"
)
TIGHTER = 4  # a difference shows a bias only if the tighter side has much less of it


class Offer(NamedTuple):
    """Times are counted for a typical core. No clock is read, so that the choice depends on the job alone."""

    effort: float  # seconds to a variance of 1, as a share of the peak
    seconds: float  # of a trajectory
    draft: Any = None  # what the pilot has found, for `Engine.settle`


class Chosen(NamedTuple):
    settings: Any
    warnings: Sequence[str] = ()
    out_of_reach: bool = False  # whether no pilot could afford a trajectory


class Tightening(NamedTuple):
    """One setting made tighter."""

    name: str
    change: str  # in words
    keys: Keys | None = None  # that do it; None is hops.tighten, and empty is no key at all
    settings: Any = None  # None where they follow from the keys


class Part(ABC, Generic[S]):
    """An engine's share of each trajectory. `problem` holds only the signals that it computes."""

    scalars: tuple[Scalar | Series, ...] = ()  # that it gives beside the responses
    needs_ranking = False
    splits_absorption = False  # whether it gives the responses of `spectra.absorbing` too

    def __init__(self, problem: Problem, settings: S) -> None:
        self.problem, self.settings = problem, settings

    @abstractmethod
    def run(self, draw: np.void, ranking: np.ndarray | None, poll: Poll) -> Sample:
        """A part that did not make the `draw` takes only its seed."""

    def draw(self, start: int, stop: int) -> np.ndarray:
        """Unless it has clusters, every trajectory excites the whole system."""
        draws = np.zeros(stop - start, DRAW)
        draws["index"], draws["bra"], draws["weight"] = np.arange(start, stop), -1, 1.0
        draws["seed"] = seeds_of(self.problem.sampling.seed, start, stop)
        return draws

    def rank(self, ket: int, poll: Poll) -> np.ndarray:
        raise TypeError("only a part that `needs_ranking` ranks")

    def warm_up(self) -> None:  # noqa: B027
        """Compile, and derive what the workers will share."""

    def mean(self, indices: range, poll: Poll) -> dict[str, np.ndarray]:
        """Of the responses of these trajectories."""
        total: dict[str, Any] = {}
        for draw in self.draw(indices.start, indices.stop):
            for name, response in self.run(draw, None, poll).responses.items():
                total[name] = total.get(name, 0) + response / len(indices)
        return total

    def tails(self, signal: str) -> Tails:
        return "watched"

    def divisor(self, signal: str) -> str | None:
        """The series by whose mean that of the signal is divided."""
        return None

    def describe(self) -> list[str]:
        """What was chosen, in words."""
        return []

    def approximations(self) -> Mapping[str, float | bool]:
        """Those that no probe measures: the size where it is estimated, and else whether it is made."""
        return {}

    @property
    def fits(self) -> tuple[Expansion, ...]:
        """By kind of bath, if it stands for the whole bath."""
        return ()

    def response_series(self) -> list[Series]:
        """The shapes of its responses, for a probe."""
        return [
            Series(
                name,
                (*np.shape(getattr(request, "t2", 0)), self.problem.windows[name].points),
                KINDS[name].units,
                is_complex=True,
            )
            for name, request in self.problem.spectra.requests.items()
        ]


class Differentiable(Part[S]):
    """A part that knows the derivatives of its `mean` by the site energies. Others are differenced."""

    @abstractmethod
    def slopes(self, indices: range, directions: np.ndarray, poll: Poll) -> dict[str, np.ndarray]:
        """(directions, T) by signal: as the energies move along each row of `directions`."""

    @abstractmethod
    def gradient(self, indices: range, weights: Mapping[str, np.ndarray], poll: Poll) -> np.ndarray:
        """(sites,) of Re Σ weights × responses."""


class Engine(ABC, Generic[S]):
    name: str  # in `spectra.engine`, and in the stored settings
    settings_type: type[S]

    @abstractmethod
    def computes(self, signal: str) -> bool:
        """Whether it ever does."""

    def obstacle(self, problem: Problem) -> str | None:
        """Why it cannot follow this model or this light. By default it knows only the paper's."""
        if not problem.bath.is_private:
            return f"{operator_key(problem)}: the {self.name} needs independent baths on the sites"
        return self.needs_instant_pump(problem)

    def needs_instant_pump(self, problem: Problem) -> str | None:
        return f"excitation: the {self.name} has only an instantaneous pump" if problem.pump else None

    @abstractmethod
    def offer(self, problem: Problem, budget: float) -> Offer | str:
        """For signals that are computed together, or why not. It need not offer an effort over `budget`."""

    @abstractmethod
    def build(self, problem: Problem, settings: S) -> Part[S]: ...

    def settle(self, problem: Problem, offers: Sequence[Offer], beside: Offer | None) -> Chosen:
        """For all of its offers that were taken. `beside` is the dearest that another engine adds to them."""
        return Chosen(offers[0].draft)

    def is_asked_for(self, problem: Problem) -> bool:
        return problem.spectra.engine == self.name

    def binds(self, signal: str) -> bool:
        """Whether a job that asks for it is refused where it declines. Otherwise another engine steps in."""
        return True

    def pilot_seconds(self, problem: Problem) -> float:
        """What an offer costs, over its chance to win."""
        return 0.0

    def again(self, problem: Problem, given: S, factor: float) -> S:
        """On the same noise, for tighter keys. Its hops.tighten is `factor` times as large."""
        return given

    def tighter(self, problem: Problem, now: S, tight: S) -> Iterator[Tightening]:
        """One setting at a time. `tight` is what a hops.tighten TIGHTER times as large gives."""
        return iter(())

    def paired(self, versions: Sequence[S]) -> list[S]:
        """Each in its finest level, with no probe, and on one noise. The first is the loosest."""
        return list(versions)

    def freeze(self, problem: Problem, settings: S) -> Callable[[Problem], Part[S]]:
        """Parts for other models, on the settings of this one, so that a seed's trajectory changes smoothly.

        An engine whose settings hold some of the physics must renew that here.
        """
        return lambda other: self.build(other, settings)

    def untuned(self, settings: S) -> S:
        """Without what changes only the variance."""
        return settings

    def headline(self, problem: Problem, settings: S) -> dict[str, Any]:
        """Its step, depth and clusters, under the keys that scripts read from every result."""
        return {}


def operator_key(problem: Problem) -> str:
    """One of those that take a job's baths beyond private ones."""
    return "bath.correlation" if not problem.bath.shared else "bath.shared or bath.peierls"


def halved_step(step: float) -> Tightening:
    """To three digits, and upward, or one more step would be squeezed into each stored interval."""
    scale = 10 ** (2 - math.floor(math.log10(step / 2)))
    half = math.ceil(step / 2 * scale - 1e-9) / scale
    return Tightening("step", f"{step:.3g} → {half:g} fs", {"hops.dt": half})


def wider_halo(now: Any, wider: Decomposition) -> Tightening:
    """For any settings with a `decomposition`. The kets stay."""
    halo = replace(now.decomposition, reach=wider.reach, least_share=wider.least_share)
    change = f"halo share {now.decomposition.least_share:.2g} → {halo.least_share:.2g}"
    return Tightening("bra", change, None, replace(now, decomposition=halo))
