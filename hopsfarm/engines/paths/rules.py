"""The settings of the paths that shape their mean. They follow from the physics alone."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array, diags_array

from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.engines.paths.bundle import MULTIPLY_ADDS_A_SECOND, TRACE_COLUMNS, Patch
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments
from hopsfarm.engines.paths.propagator import step_costs
from hopsfarm.engines.paths.settings import Contour, Halo, PathSettings
from hopsfarm.errors import InputError
from hopsfarm.model.model import Model
from hopsfarm.model.patches import CEILING, Reach, strongly_coupled
from hopsfarm.model.problem import Problem
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.propagation.step import SLACK, longest_step, waiting_step
from hopsfarm.sampling.clusters import WHOLE_PART, Lottery, listed, partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import emitting, envelope, lasting_points
from hopsfarm.scales.times import halvings, smallest_coupling, steps_within, two_digits
from hopsfarm.signals import KINDS
from hopsfarm.signals.kind import Delayed
from hopsfarm.units import HBAR

# Factorising the covariance of so many takes about 20 s, and grows with their cube.
MOST_SEGMENTS = 2500
MOST_EMITTING_SITES = 2000  # a dense H and its propagators then take 260 MB
_LONGEST_EMITTING_DRAW = 120.0  # s; the fewest trajectories of a run then take four hours
_FEWEST_SLICES = 8  # of imaginary time; they cost little beside the real leg
_MOST_WAITS = 6  # each takes paths of its own, where one trajectory of the hierarchy serves all
# Sites in a cluster. The larger serves where the smaller's halo would outweigh it, as in a film.
TILES = 192, 1024
_BEYOND_TWO_TILES = 16  # sites; up to there a system stays whole, since the halos would cover it
_HALO_BIAS = 1e-3  # a third of the step's
_NARROWING = 4  # of the least share, from one try to the next
_MOST_TRIES = 50.0  # single precision holds no smaller share
_TRIED_KETS = 3  # each try follows all of them on a thousand sites or more


def contours_of(problem: Problem, scales: Scales, most: float = math.inf) -> list[Contour]:
    """Linear signals with the same spacing share one. No step is much longer than `most` (fs)."""
    groups: dict[tuple[str, float], list[str]] = defaultdict(list)
    for name, window in problem.windows.items():
        groups[KINDS[name].process, window.spacing].append(name)
    contours, refinement = [], 2 ** halvings(problem.hops.tighten)
    for (process, spacing), names in groups.items():
        emits, longest = process != "linear", max(names, key=lambda name: problem.windows[name].points)
        end = problem.windows[longest].end
        step = min(most, *(longest_step(problem, scales, end, case) for case in emitting(longest)))
        points = lasting_points(problem, longest)
        contour = Contour(
            tuple(names), spacing, points, refinement * max(1, steps_within(spacing, SLACK * step)), 0
        )
        if process == "delayed":
            for wait in getattr(problem.spectra.requests[names[0]], "t2", ()):
                contours.append(
                    replace(
                        contour,
                        wait=wait,
                        slices=refinement
                        * max(
                            steps_within(
                                wait, min(step, waiting_step(problem, scales)) if scales.coupling else step
                            ),
                            1,
                        ),
                    )
                )
        elif emits and problem.bath.temperature:
            slices = slices_for(problem.bath.temperature, step)
            contours.append(replace(contour, slices=refinement * slices))
        else:
            contours.append(contour)
    return contours


def slices_for(temperature: float | None, step: float) -> int:
    """Of the imaginary leg."""
    return max(_FEWEST_SLICES, steps_within(HBAR / thermal_energy(temperature), step))


def is_plain_wait(problem: Problem) -> bool:
    """Whether the job's time-resolved fluorescence is the total alone, at a few waiting times."""
    request = problem.spectra.fluorescence
    plain = request is not None and vars(request) == vars(Delayed(request.t_max, request.t2))
    return plain and len(getattr(request, "t2", ())) <= _MOST_WAITS


def can_wait(problem: Problem) -> bool:
    """Whether paths can give this job's time-resolved fluorescence: the total, of a small system."""
    sampling = problem.sampling
    everything = None, "all", (tuple(range(min(problem.sites, WHOLE_PART))),)
    whole = (
        problem.sites <= WHOLE_PART and sampling.ket in everything and sampling.bra in (*everything, "same")
    )
    return whole and is_plain_wait(problem)


def least_seconds(sites: int, elements: int, radius: float, segments: Segments) -> float:
    """Of the smallest bundle on so many sites, by a count of its operations."""
    columns = 3 * (segments.slices + segments.steps) + 2 * TRACE_COLUMNS * segments.slices * (
        not segments.waits
    )
    return 2 * PATHS * columns * min(step_costs(sites, elements, radius, segments)) / MULTIPLY_ADDS_A_SECOND


def obstacle(problem: Problem, scales: Scales, contour: Contour) -> str | None:
    """Why paths cannot follow this contour."""
    segments = contour.segments(problem.bath.temperature)
    sites = problem.sites
    name = contour.signals[0]
    count = segments.slices + segments.steps
    if contour.is_steady:
        seconds = least_seconds(sites, problem.system.couplings.nnz + sites, scales.width / 2, segments)
        if sites > MOST_EMITTING_SITES or seconds > _LONGEST_EMITTING_DRAW:
            gigabytes = (64 * sites**2 + 320 * sites * count) / 1e9
            return (
                f"spectra.{name}: equilibrium involves all {sites:,} sites at once, which would take about "
                f"{seconds:.2g} s a trajectory and {gigabytes:.2g} GB; the limits are "
                f"{MOST_EMITTING_SITES:,} sites and {_LONGEST_EMITTING_DRAW:g} s. Take a smaller part, or "
                "fluorescence at a long t2"
            )
    if count * len(problem.bath.kinds) ** (1 / 3) > MOST_SEGMENTS:
        cold = segments.slices > segments.steps
        advice = "raise bath.temperature, or take fluorescence at a long t2" if cold else "shorten its t_max"
        baths = f" in {len(problem.bath.kinds)} different baths" if len(problem.bath.kinds) > 1 else ""
        return (
            f"spectra.{name}: a path would have {count:,} segments of {contour.step:.2g} fs{baths}; the "
            f"limit is {MOST_SEGMENTS / len(problem.bath.kinds) ** (1 / 3):,.0f}. To run it, {advice}"
        )
    return None


def path_settings(
    problem: Problem, scales: Scales, contours: list[Contour], tiles: tuple[int, ...] = TILES
) -> PathSettings:
    """Untuned. Raises InputError for contours that paths cannot follow."""
    for contour in contours:
        if reason := obstacle(problem, scales, contour):
            raise InputError(reason)
    centre, radius = scales.centre, scales.radius
    linear = [contour.spacing * (contour.points - 1) for contour in contours if not contour.slices]
    cutoff = smallest_coupling(problem, scales) if linear and problem.sites > WHOLE_PART else 0.0
    halo = choose_halo(problem, scales, max(linear), cutoff, tiles) if linear else None
    return PathSettings(tuple(contours), centre, radius, cutoff, halo)


def choose_halo(
    problem: Problem, scales: Scales, span: float, cutoff: float, tiles: tuple[int, ...]
) -> Halo | None:
    """The narrowest with which a wider one agrees, in a trial with static disorder in place of the bath."""
    system, ket, centre = problem.system, problem.sampling.ket, scales.centre
    if ket == "all" or system.sites <= (WHOLE_PART if ket else 2 * tiles[0] + _BEYOND_TWO_TILES):
        return None
    near = strongly_coupled(problem.model, cutoff)
    reach = Reach(two_digits(HBAR / min(scales.line_time, span)), CEILING)
    trial = _Trial(problem, scales, span, scales.radius)
    for most in tiles:
        tile = math.ceil(system.sites / math.ceil(system.sites / most))
        kets = _tried_kets(problem, tile)
        least, size = _narrowest(near, kets, reach, trial, centre, system.sites // 2)
        if 2 * size > system.sites:
            return None
        if ket or size <= 1.5 * tile * (1 + (most < TILES[0])):  # a smaller one is for short trajectories
            break
    return Halo(reach, least / problem.hops.tighten**2, max(map(len, kets)) if ket else tile)


def _tried_kets(problem: Problem, tile: int) -> list[np.ndarray]:
    """By their brightness, since many small clusters may hold it all."""
    if problem.sampling.ket == "sites":
        return list(np.linspace(0, problem.sites - 1, _TRIED_KETS + 2).astype(int)[1:-1, None])
    clusters = (
        listed(problem.sampling.ket)
        if isinstance(problem.sampling.ket, tuple)
        else partition(problem.system.couplings, tile)
    )
    lottery = Lottery(clusters.sums(site_brightness(problem)), proportional=True)
    return [clusters[n] for n in np.unique(lottery.pick((np.arange(_TRIED_KETS) + 0.5) / _TRIED_KETS))]


def _narrowest(
    model: Model, kets: list[np.ndarray], reach: Reach, trial: "_Trial", centre: float, most: int
) -> tuple[float, int]:
    """The least share of a halo that is wide enough, and the sites in its largest patch."""
    tries: list[tuple[float, int, np.ndarray]] = []
    for least in 0.25 / _NARROWING ** np.arange(_MOST_TRIES):
        patches = [Patch.around(model, ket, centre, Halo(reach, least, 0)) for ket in kets]
        size = max(len(patch.sites) for patch in patches)
        if tries and size == tries[-1][1]:  # a weak link may hide many sites, so this shows nothing
            continue
        if size > most and len(tries) < 2:
            return least, size
        tries.append((float(least), size, np.array([trial.run(patch) for patch in patches])))
        # Against two tries ahead, since a sum over distant sites converges slowly.
        if len(tries) > 2 and trial.agree(tries[-3][2], tries[-1][2]):
            return tries[-3][:2]
        if len(tries) > 2 and tries[-2][1] > most:
            break
    return tries[-1][:2]


class _Trial:
    def __init__(self, problem: Problem, scales: Scales, span: float, radius: float) -> None:
        self._problem = problem
        self._names = [name for name in problem.spectra.requests if not KINDS[name].emits]
        self._spread = min(scales.fluctuation, HBAR / min(scales.dephasing_time, span) * math.sqrt(2))
        self._spread *= math.sqrt(scales.privacy)
        self._radius = radius + 2 * self._spread
        self._step = min(2 / self._radius, span / HBAR / 8)
        self._envelope = envelope(problem, np.arange(0, span, self._step * HBAR), emits=False)

    def run(self, patch: Patch) -> np.ndarray:
        """(signals, times). Each site has the same energy in every patch."""
        spectra = self._problem.spectra
        energies = self._spread * math.sqrt(2) * np.cos(patch.sites.astype(float) ** 2)
        hamiltonian = patch.hamiltonian + diags_array(energies)
        if (ties := patch.model.system.ties) is not None and not patch.model.bath.is_diagonal:
            # A bath on a coupling is static disorder here too.
            ties = ties.tocoo()
            shifts = ties.data * np.cos(patch.sites[ties.row] * 1.0 * patch.sites[ties.col])
            hamiltonian += csr_array((shifts, (ties.row, ties.col)), ties.shape)
        radius = self._radius if patch.model.bath.is_diagonal else None
        evolution = Evolution(csr_array(hamiltonian), radius, dense=False)
        pigments, rows = patch.pigments, []
        for name in self._names:
            sources, detectors = KINDS[name].measure(pigments, spectra.requests[name], spectra.polarization)
            psi, row = sources * patch.excited[:, None], []
            for weight in self._envelope:
                row.append(weight * np.sum(detectors * psi))
                psi = evolution.apply(self._step, psi)
            # A dichroism may vanish. It is then judged against a hundredth of its terms' sizes.
            rows.append([*row, 0.01 * np.sum(abs(detectors * sources)[patch.excited])])
        return np.array(rows)

    def agree(self, narrow: np.ndarray, wide: np.ndarray) -> bool:
        peaks = [abs(np.fft.fft(r[..., :-1], 4 * r.shape[-1])).max(axis=-1) for r in (narrow - wide, wide)]
        return bool((peaks[0].sum(axis=0) <= _HALO_BIAS * (peaks[1] + abs(wide[..., -1])).sum(axis=0)).all())
