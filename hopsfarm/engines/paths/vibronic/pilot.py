"""A few paths with a seed of their own choose the explicit modes, the bases and the levels. No clock is read.

The basis grows, in its quanta or its cloud, until neither changes the spectra on the same noise.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from hopsfarm import multilevel
from hopsfarm.engines.paths.bundle import Patch
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.part import PathPart
from hopsfarm.engines.paths.pilot import Pilot, rough_spectra, white_offset
from hopsfarm.engines.paths.settings import Contour, Tuning
from hopsfarm.engines.paths.vibronic.bundle import Steady
from hopsfarm.engines.paths.vibronic.noise import rests_of
from hopsfarm.engines.paths.vibronic.part import Bundle, bundle_of
from hopsfarm.engines.paths.vibronic.settings import Guide, Ladder, Mode, Size
from hopsfarm.engines.paths.vibronic.waits import Waiting
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.units import BOLTZMANN

_SEED = 19_710_701
_TRIAL_SITES = 14  # that stand for a larger patch; a cloud reaches about five sites to either side
_FIRST, _TYPICAL = Size(4, 0), Size(5, 2)  # where the search starts, and where candidates are compared
_CHANGE = 0.002  # of the peak, by the next larger basis; all the later ones add about half as much again
# After a wait, two bases part on one noise, and their scatter hides a small change. So absorption, which is
# as hot, goes first. At this, the PBI tetramer's emission has a bias of 0.6% against its density matrix.
_CHANGE_FOR_A_WAIT = 0.005
_RESPONSE_ROOM = 1.5  # times that, for a response
_SECONDS, _MOST_DRAWS = 0.1, 32  # counted, for each trial
_DEAREST = 0.4  # s for sixteen paths on the trial's sites, or for a diagonalisation; a pilot then takes 10 s
_MOST_STATES = 400_000  # on the whole patch, which take about 1 GB
_BAND = 1.5  # to which H responds, in units of the coupling, as the plain paths' best guess is
_WHITE_SHARES = 0.4, 0.0, 1.0
_COLD = 1.5  # βλ of the rest, below which the first of those serves
# Of Z. The ratio's bias is of the fourth order in it, and so under 0.2% at the first, and 1% at the second.
_PARTITION_ERROR, _WORST_PARTITION_ERROR, _MOST_PARTITION_DRAWS = 0.2, 0.3, 64
_HEAVY = 0.5  # of the variance of a few dozen draws, in one of them
_STORED_GUIDE = 32  # sites, whose H then adds a few kB to the settings
_WAIT_SHARE = 0.9  # of the real leg's white offset; 0.6 has three times the variance on the PBI chain
_WIDEST_SPREAD = 3.5  # of a path after a wait; a pilot that finds more has missed far larger ones

Where = tuple[Patch, np.ndarray | None]  # a typical patch, with the flags of the ket and the bra of a wait


class Tuned(NamedTuple):
    pilot: Pilot
    ladder: Ladder
    probe_seconds: float
    converged: bool = True  # or the next larger basis was too dear to try


class Trial:
    """Of one contour, on its typical patch or on a part of that."""

    leader: Size | None = None  # the basis whose jumps the others take, after a wait

    def __init__(self, paths: PathPart, contour: Contour, ladder: Ladder, where: Where) -> None:
        self.paths, self.contour, self.ladder = paths, contour, ladder
        self.whole, self.pulsed = where
        self.patch, model = self.whole, self.whole.model
        if model.sites > _TRIAL_SITES:
            # Around a site that is excited, and has the most levels.
            needs = sum((model.bath.kind_of_site == mode.kind) / mode.price for mode in ladder.modes)
            needs = (needs + 1) * (self.whole.excited if self.pulsed is None else self.pulsed[0])
            hardest = np.flatnonzero(needs == needs.max())
            reach = Reach(float(abs(model.system.couplings.data).max(initial=1)), 1.0)
            sites = np.sort(nearest(model.system, hardest[[len(hardest) // 2]], reach, count=_TRIAL_SITES))
            self.patch = Patch.around(model.patch(sites), np.arange(len(sites)), paths.settings.centre)
            self.pulsed = None if self.pulsed is None else self.pulsed[:, sites]
        self.growth = len(self.whole.sites) / len(self.patch.sites)
        self.bundle = cache(self._bundle)

    def _bundle(self, size: Size) -> Bundle:
        own = bundle_of(self.paths, self.contour, self.ladder, size, self.patch, self.pulsed)
        if isinstance(own, Waiting) and self.leader and size != self.leader:
            own.leader = cast(Waiting, self.bundle(self.leader))
        return own

    def seconds(self, size: Size) -> float:
        """Of a draw."""
        shared = self.contour.is_steady and not self.ladder.diagonalised
        return self.bundle(size).seconds * (self.contour.tuning.partition_draws if shared else 1)

    def draws(self, size: Size, fewest: int) -> int:
        return int(np.clip(_SECONDS / self.seconds(size), fewest, _MOST_DRAWS))

    def spectra(self, size: Size, draws: int) -> tuple[np.ndarray, np.ndarray]:
        """(signals, points, draws, paths), and what to divide them by: infinity for a signal that vanishes.

        The points are those of the spectrum and then of the response, whose end a window would hide.
        """
        bundle, windows = self.bundle(size), self.paths.problem.windows
        found = [bundle.draw(np.random.default_rng([_SEED, n]), lambda: None) for n in range(draws)]
        responses = np.nan_to_num(np.concatenate(found, axis=2).swapaxes(0, 1))[: len(self.contour.signals)]
        longest = max((windows[name] for name in self.contour.signals), key=lambda window: window.points)
        spectra = np.array([rough_spectra(own, longest) for own in responses])
        parts = spectra, np.concatenate([responses.real, responses.imag], axis=1)
        sizes = [
            abs(own.mean(axis=2)).max(axis=1) * room
            for own, room in zip(parts, (1, _RESPONSE_ROOM), strict=True)
        ]
        peaks = np.repeat(np.transpose(sizes), [own.shape[1] for own in parts], axis=1)[:, :, None, None]
        points = np.concatenate(parts, axis=1).reshape(*peaks.shape[:2], draws, -1)
        return points, np.where(peaks > 0, peaks, np.inf)

    def samples(self, spectra: np.ndarray) -> np.ndarray:
        """The independent ones: the paths of a steady emission share their disorder and their Z."""
        return spectra.mean(axis=3) if self.contour.is_steady else spectra.reshape(*spectra.shape[:2], -1)

    def larger(self, size: Size) -> Iterator[Size]:
        """The next in each direction that has more states."""
        for quanta, cloud in ((1, 0), (0, 1))[: 1 if self.ladder.diagonalised else 2]:
            further = (Size(size.quanta + n * quanta, size.cloud + n * cloud) for n in (1, 2, 3))
            if found := next((s for s in further if self.bundle(s).states > self.bundle(size).states), None):
                yield found

    def affords(self, size: Size, times: float = 1.0) -> bool:
        seconds, states = self.bundle(size).seconds, self.bundle(size).states
        return (
            seconds <= _DEAREST * times * self.paths.problem.hops.tighten
            and states * self.growth <= _MOST_STATES
        )


def _joined(sizes: list[Size]) -> Size:
    return Size(max(size.quanta for size in sizes), max(size.cloud for size in sizes))


def _climb(
    trial: Trial, draws: int, allowed: float = _CHANGE, first: Size = _FIRST
) -> tuple[dict[Size, np.ndarray], bool]:
    """The spectra, over their peaks, of ever larger bases; and whether the last has converged."""
    spectra, sizes = cache(lambda size: trial.spectra(size, draws)), [first]
    allowed, last = allowed / trial.paths.problem.hops.tighten, {False: math.inf, True: math.inf}

    def change(size: Size, larger: Size) -> float:
        """Less its error, or the scatter of a few paths would drive the basis on; but no scatter hides it."""
        moved = (spectra(larger)[0] - spectra(size)[0]) / spectra(size)[1]
        moved = moved.reshape(*moved.shape[:2], -1)
        mean, error = abs(moved.mean(axis=2)), moved.std(axis=2) / math.sqrt(moved.shape[2])
        if trial.leader:  # the scatter is then wide, so only a sure change counts
            return float((mean - 3 * error).max())
        return float(np.maximum(mean - error, mean / 2).max())

    while True:
        larger = list(trial.larger(size := sizes[-1]))
        ways = {own.cloud > size.cloud: own for own in larger if trial.affords(own)}
        # The way that changed most is tried first, and the other only once this one changes less.
        for way in sorted(ways, key=last.__getitem__, reverse=True):
            last[way] = change(size, ways[way])
            if last[way] > max(allowed, last[not way] if len(ways) > 1 else 0):
                break
        best = max(ways, key=last.__getitem__, default=None)
        if best is None or last[best] <= allowed:
            found = {own: trial.samples(spectra(own)[0] / spectra(size)[1]) for own in sizes}
            return found, len(ways) == len(larger)
        sizes.append(ways[best])


def _climb_for_a_wait(trial: Trial) -> tuple[dict[Size, np.ndarray], bool]:
    """The last basis alone: by the absorption, and then on, for as long as the emission surely changes."""
    linear = Trial(
        trial.paths, replace(trial.contour, wait=None, slices=0), trial.ladder, (trial.patch, None)
    )
    led = Trial(trial.paths, trial.contour, trial.ladder, (trial.patch, trial.pulsed))
    linear.growth = led.growth = trial.growth
    spectra, converged = _climb(linear, linear.draws(Size(8, 5), 1), _CHANGE_FOR_A_WAIT)
    led.leader = first = list(spectra)[-1]
    spectra, _ = _climb(led, led.draws(first, 2), _CHANGE_FOR_A_WAIT, first)
    return dict([spectra.popitem()]), converged


def _probe(trial: Trial, size: Size) -> Size:
    """Two steps larger where that is cheap, since one step shows only most of the bias."""
    probe = _joined([size, *trial.larger(size)])
    further = _joined([probe, *trial.larger(probe)]) if trial.affords(probe, 1 / 20) else probe
    return further if trial.affords(further, 1 / 10) else probe


def diagonal_pilot(paths: PathPart, contour: Contour, modes: tuple[Mode, ...]) -> Tuned | None:
    """None where the levels that converge are too many."""
    trial = Trial(paths, contour, Ladder(modes, (), diagonalised=True), (paths.typical_patch(contour), None))
    disordered = bool(paths.problem.system.energy_disorder.own.any())
    if trial.growth > 1 or not trial.affords(_FIRST):
        return None
    spectra, converged = _climb(trial, 1 + disordered)
    if not converged:
        return None
    probe, seconds = _probe(trial, size := list(spectra)[-1]), trial.seconds(size)
    own, peaks = trial.spectra(size, trial.draws(size, 4) if disordered else 1)
    spreads = trial.samples(own / peaks).std(axis=2).max(axis=1)
    # Without disorder a worker diagonalises once.
    repeats = disordered or paths.problem.system.varies
    pilot = Pilot(contour, seconds if repeats else 1e-4, float(spreads.max()), float(spreads.min()))
    return Tuned(
        pilot, replace(trial.ladder, sizes=(size,), probe=probe), trial.seconds(probe) if repeats else 0
    )


def _partition_draws(bundle: Bundle, draws: int) -> float:
    """That bring Z to its error, in a hard realisation of the disorder."""
    assert isinstance(bundle, Steady)
    count, each = int(np.clip(draws // 4, 3, 8)), 2
    while True:
        traces = np.array(
            [bundle.paths(np.random.default_rng([_SEED, n]), each, lambda: None)[1] for n in range(count)]
        )
        variance = np.quantile(traces.var(axis=1, ddof=1) / (traces.mean(axis=1) ** 2 + 1e-300), 0.75)
        needed = float(np.nan_to_num(variance, nan=np.inf)) / PATHS / _PARTITION_ERROR**2
        if needed <= each or each >= _MOST_PARTITION_DRAWS:  # so few paths can show no larger variance
            return needed
        each *= 2


def _candidates(
    paths: PathPart, contour: Contour, where: Where, choices: list[tuple[Mode, ...]]
) -> Iterator[Trial]:
    problem, segments = paths.problem, contour.segments(paths.problem.bath.temperature).without_lead_in()
    band = _BAND * scales_of(problem).coupling
    for modes in choices:
        rests = rests_of(problem.model, paths.baths, modes, contour.spacing)
        # A memory leaves real noise, which any offset would make complex.
        offsets = (
            (0.0, 0.0)
            if rest.remembered
            else white_offset(rest.reorganization, rest.covariance(segments)[:, 0], segments.step, band)
            for rest in rests
        )
        own = replace(contour, tuning=Tuning(variants=1, offsets=tuple(offsets), wait_share=_WAIT_SHARE))
        thermal = BOLTZMANN * (problem.bath.temperature or 0)
        cold = contour.is_steady and max(rest.relaxed for rest in rests) > _COLD * thermal
        # White noise as strong as a trap's would swamp the couplings.
        for share in (0.0,) if any(mode.rate for mode in modes) else _WHITE_SHARES[: 3 if cold else 1]:
            yield Trial(paths, own, Ladder(modes, (), white_share=share * contour.is_steady), where)


def _deviations(trial: Trial, draws: int) -> np.ndarray:
    spectra, peaks = trial.spectra(_TYPICAL, draws)
    samples = trial.samples(spectra / peaks)
    return (samples - samples.mean(axis=2, keepdims=True)) * math.sqrt(1 + 1 / (samples.shape[2] - 1))


def run_pilot(
    paths: PathPart, contour: Contour, where: Where, choices: list[tuple[Mode, ...]], budget: float
) -> Tuned | str:
    """`choices` are the sets of modes to compare."""
    fewest = 6 if contour.slices else 2
    tried: list[tuple[float, int, float, Trial]] = []
    trials = [trial for trial in _candidates(paths, contour, where, choices) if trial.affords(_TYPICAL)]
    for trial in trials:
        draws = trial.draws(_TYPICAL, fewest)
        deviations = _deviations(trial, draws) if len(trials) > 1 else np.ones((1, 1, 1))
        needed = _partition_draws(trial.bundle(_TYPICAL), draws) if contour.is_steady else 0.0
        # The mean size decides, as for the plain paths. More paths for each Z also lower the variance.
        size = np.sqrt(np.square(deviations).mean(axis=(0, 1))).mean()
        tried.append(
            (trial.seconds(_TYPICAL) * size**2 * math.sqrt(max(needed, 2)), len(tried), needed, trial)
        )
    if not tried:
        return f"spectra.{contour.signals[0]}: the explicit levels of so many sites and modes are too many"
    *_, needed, trial = min(tried)
    if contour.is_steady and trial.growth > 1:
        needed = max(
            needed, _partition_draws(bundle_of(paths, trial.contour, trial.ladder, _FIRST, trial.whole), 1)
        )
    if needed > _MOST_PARTITION_DRAWS * (_WORST_PARTITION_ERROR / _PARTITION_ERROR) ** 2:
        return (
            f"spectra.{contour.signals[0]}: at this temperature the paths cannot find the partition "
            "function. Raise bath.temperature, or take fluorescence at a long t2"
        )
    tuning = replace(
        trial.contour.tuning, partition_draws=int(np.clip(math.ceil(needed), 2, _MOST_PARTITION_DRAWS))
    )
    return _with_levels(
        Trial(paths, replace(trial.contour, tuning=tuning), trial.ladder, where), fewest, budget
    )


def _stored_guide(trial: Trial) -> Guide | None:
    if (
        not trial.contour.is_steady
        or trial.whole.model.sites > _STORED_GUIDE
        or trial.paths.problem.system.varies
    ):
        return None
    bundle = bundle_of(trial.paths, trial.contour, trial.ladder, _FIRST, trial.whole)
    assert isinstance(bundle, Steady)
    matrix, *rest = (np.round(own, 3).tolist() for own in vars(bundle.guide).values())
    return Guide(tuple(map(tuple, matrix)), *map(tuple, rest))


def _with_levels(trial: Trial, fewest: int, budget: float) -> Tuned | str:
    contour, draws = trial.contour, 2 * trial.draws(_TYPICAL, fewest)
    squares = np.square(_deviations(trial, draws))
    # A draw on the whole patch is the mean of so many samples of the trial.
    copies = 1 if contour.slices else max(trial.whole.excited.sum() / len(trial.patch.sites), 1)
    samples = copies * squares.shape[2] / draws
    spreads, shares = np.sqrt(squares.mean(axis=2).max(axis=1) / samples), squares.sum(axis=(0, 1))
    least = float(spreads[spreads > 0].min(initial=spreads.max()))
    if trial.seconds(_FIRST) * trial.growth * least**2 > budget:
        return "explicit levels cost more than they save"
    if contour.wait is not None and not least * math.sqrt(samples) < _WIDEST_SPREAD:
        return "the paths have too large a variance"
    if contour.wait is None:
        spectra, converged = _climb(trial, trial.draws(Size(6, 3) if contour.slices else Size(8, 5), 1))
    else:
        spectra, converged = _climb_for_a_wait(trial)
    sizes, values = list(spectra), list(spectra.values())

    def apart(coarse: int, fine: int) -> float:
        """The mean of the change stays as it is, however many samples a draw has."""
        change = values[fine] - values[coarse]
        scatter, count = change.var(axis=2), change.shape[2]
        square = (change.mean(axis=2) ** 2 - scatter / max(count - 1, 1)).clip(0) + scatter / samples
        return float(square.mean() / (squares.mean() / samples + 1e-12) + 1e-9)

    plan = multilevel.plan([trial.seconds(size) * trial.growth for size in sizes], apart)
    probe, added = _probe(trial, sizes[-1]), math.sqrt(plan.effort / plan.seconds)
    ladder = replace(
        trial.ladder, sizes=tuple(sizes[n] for n in plan.levels), chances=plan.chances, probe=probe
    )
    ladder = replace(ladder, guide=_stored_guide(trial))
    heavy = len(shares) >= _MOST_DRAWS and shares.max() > _HEAVY * shares.sum() and least > 0.2
    contour = replace(contour, tuning=replace(contour.tuning, heavy_tails=bool(heavy)))
    pilot = Pilot(contour, plan.seconds, float(spreads.max()) * added, least * added)
    return Tuned(pilot, ladder, (trial.seconds(probe) + trial.seconds(sizes[-1])) * trial.growth, converged)
