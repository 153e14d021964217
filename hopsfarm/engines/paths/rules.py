"""The settings of the paths that shape their mean. They follow from the physics alone."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.sparse import diags_array

from hopsfarm.engines.paths.bundle import MULTIPLY_ADDS_A_SECOND, PROBES
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.noise import Segments
from hopsfarm.engines.paths.patch import Cutter, Patch
from hopsfarm.engines.paths.propagator import step_costs
from hopsfarm.engines.paths.settings import Contour, Halo, PathSettings
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.model.patches import Reach
from hopsfarm.propagation.evolution import series_step
from hopsfarm.propagation.step import longest_step, waiting_step
from hopsfarm.sampling.clusters import WHOLE_PART, Lottery, listed, partition
from hopsfarm.sampling.sampler import site_brightness
from hopsfarm.scales.aggregate import Scales
from hopsfarm.scales.excitons import envelope, lasting_points
from hopsfarm.scales.times import Window, smallest_coupling, steps_within, two_digits, without_weak
from hopsfarm.signals import KINDS
from hopsfarm.signals.requests import Delayed
from hopsfarm.units import BOLTZMANN, HBAR

# Factorising the covariance of so many takes about 20 s, and grows with their cube.
MOST_SEGMENTS = 2500
MOST_EMITTING_SITES = 2000
_LONGEST_EMITTING_DRAW = 120.0  # s
_FEWEST_SLICES = 8
_MOST_WAITS = 6  # each takes paths of its own, where one trajectory of the hierarchy serves all
_SLACK = 1.1  # on the step, since the next shorter one may be only half as long
# Sites in a cluster. The larger serves where the smaller's halo would outweigh it, as in a film.
_TILES = 192, 1024
_WHOLE_UP_TO = 400
_WHOLE_FOR_SMALL_KETS = 64
_HALO_BIAS = 1e-3
_CEILING = 0.7
_NARROWING = 4  # of the least share, from one try to the next
_MOST_TRIES = 50.0
_TRIED_KETS = 3


def contours_of(job: Job, scales: Scales, windows: dict[str, Window]) -> list[Contour]:
    """Linear signals with the same spacing share one."""
    groups: dict[tuple[str, float], list[str]] = defaultdict(list)
    for name, window in windows.items():
        groups[KINDS[name].process, window.spacing].append(name)
    contours, refinement = [], 2 ** math.ceil(math.log(job.hops.tighten, 4) - 1e-9)
    for (process, spacing), names in groups.items():
        emits, points = process != "linear", max(windows[name].points for name in names)
        # After a short wait, the states that emit are still those that absorbed.
        cases = (False, True) if process == "delayed" else (emits,)
        step = min(longest_step(job, scales, spacing * (points - 1), case) for case in cases)
        points = max(lasting_points(job, spacing, points, case, job.hops.tighten) for case in cases)
        contour = Contour(
            tuple(names), spacing, points, refinement * max(1, steps_within(spacing, _SLACK * step)), 0
        )
        if process == "delayed":
            for wait in getattr(job.spectra.requests[names[0]], "t2", ()):
                contours.append(
                    replace(
                        contour,
                        wait=wait,
                        slices=refinement
                        * max(
                            steps_within(
                                wait, min(step, waiting_step(job, scales)) if scales.coupling else step
                            ),
                            1,
                        ),
                    )
                )
        elif emits and job.bath.temperature:
            slices = max(_FEWEST_SLICES, steps_within(HBAR / (BOLTZMANN * job.bath.temperature), step))
            contours.append(replace(contour, slices=refinement * slices))
        else:
            contours.append(contour)
    return contours


def can_wait(job: Job) -> bool:
    """Whether paths can give this job's time-resolved fluorescence: the total, of a small system."""
    request, sampling = job.spectra.fluorescence, job.sampling
    plain = request is not None and vars(request) == vars(Delayed(request.t_max, request.t2))
    everything = None, "all", (tuple(range(min(job.system.sites, WHOLE_PART))),)
    whole = (
        job.system.sites <= WHOLE_PART
        and sampling.ket in everything
        and sampling.bra in (*everything, "same")
    )
    return plain and whole and len(getattr(request, "t2", ())) <= _MOST_WAITS


def least_seconds(sites: int, elements: int, radius: float, segments: Segments) -> float:
    """Of the smallest bundle on so many sites, by a count of its operations."""
    columns = 3 * (segments.slices + segments.steps) + 2 * PROBES * segments.slices * (not segments.waits)
    return 2 * PATHS * columns * min(step_costs(sites, elements, radius, segments)) / MULTIPLY_ADDS_A_SECOND


def obstacle(job: Job, scales: Scales, contour: Contour) -> str | None:
    """Why paths cannot follow this contour."""
    segments, sites, name = contour.segments(job.bath.temperature), job.system.sites, contour.signals[0]
    count = segments.slices + segments.steps
    if contour.is_steady:
        seconds = least_seconds(sites, job.system.couplings.nnz + sites, scales.width / 2, segments)
        if sites > MOST_EMITTING_SITES or seconds > _LONGEST_EMITTING_DRAW:
            gigabytes = (64 * sites**2 + 320 * sites * count) / 1e9
            return (
                f"spectra.{name}: equilibrium involves all {sites:,} sites at once, which would take about "
                f"{seconds:.2g} s a trajectory and {gigabytes:.2g} GB; the limits are "
                f"{MOST_EMITTING_SITES:,} sites and {_LONGEST_EMITTING_DRAW:g} s. Take a smaller part, or "
                "fluorescence at a long t2"
            )
    if count * len(job.bath.kinds) ** (1 / 3) > MOST_SEGMENTS:
        cold = segments.slices > segments.steps
        advice = "raise bath.temperature, or take fluorescence at a long t2" if cold else "shorten its t_max"
        baths = f" in {len(job.bath.kinds)} different baths" if len(job.bath.kinds) > 1 else ""
        return (
            f"spectra.{name}: a path would have {count:,} segments of {contour.step:.2g} fs{baths}; the "
            f"limit is {MOST_SEGMENTS / len(job.bath.kinds) ** (1 / 3):,.0f}. To run it, {advice}"
        )
    return None


def path_settings(job: Job, scales: Scales, contours: list[Contour]) -> PathSettings:
    """Untuned. Raises InputError for contours that paths cannot follow."""
    for contour in contours:
        if reason := obstacle(job, scales, contour):
            raise InputError(reason)
    # The estimates of the extreme eigenvalues lie a little inside them.
    centre, radius = (
        float(round((scales.lowest + scales.highest) / 2)),
        float(np.ceil(0.53 * scales.width + 1)),
    )
    linear = [contour.spacing * (contour.points - 1) for contour in contours if not contour.slices]
    cutoff = smallest_coupling(job, scales) if linear and job.system.sites > WHOLE_PART else 0.0
    halo = choose_halo(job, scales, max(linear), cutoff, centre, radius) if linear else None
    return PathSettings(tuple(contours), centre, radius, cutoff, halo)


def choose_halo(
    job: Job, scales: Scales, span: float, cutoff: float, centre: float, radius: float
) -> Halo | None:
    """The narrowest with which a wider one agrees, in a trial with static disorder in place of the bath."""
    system, ket = job.system, job.sampling.ket
    if ket == "all" or system.sites <= (_WHOLE_FOR_SMALL_KETS if ket else _WHOLE_UP_TO):
        return None
    cutter = Cutter(system, without_weak(system.couplings, cutoff), centre)
    reach = Reach(two_digits(HBAR / min(scales.line_time, span)), _CEILING)
    trial = _Trial(job, scales, span, radius)
    for most in _TILES:
        tile = math.ceil(system.sites / math.ceil(system.sites / most))
        kets = _probed_kets(job, tile)
        least, size = _narrowest(cutter, kets, reach, trial, system.sites // 2)
        if 2 * size > system.sites:
            return None
        if ket or size <= 1.5 * tile:
            break
    return Halo(reach, least / job.hops.tighten**2, max(map(len, kets)) if ket else tile)


def _probed_kets(job: Job, tile: int) -> list[np.ndarray]:
    """By their brightness, since many small clusters may hold it all."""
    if job.sampling.ket == "sites":
        return list(np.linspace(0, job.system.sites - 1, _TRIED_KETS + 2).astype(int)[1:-1, None])
    clusters = (
        listed(job.sampling.ket)
        if isinstance(job.sampling.ket, tuple)
        else partition(job.system.couplings, tile)
    )
    lottery = Lottery(clusters.sums(site_brightness(job)), proportional=True)
    return [clusters[n] for n in np.unique(lottery.pick((np.arange(_TRIED_KETS) + 0.5) / _TRIED_KETS))]


def _narrowest(
    cutter: Cutter, kets: list[np.ndarray], reach: Reach, trial: "_Trial", most: int
) -> tuple[float, int]:
    """The least share of a halo that is wide enough, and the sites in its largest patch."""
    tries: list[tuple[float, int, np.ndarray]] = []
    for least in 0.25 / _NARROWING ** np.arange(_MOST_TRIES):
        patches = [cutter.around(ket, reach, least) for ket in kets]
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
    def __init__(self, job: Job, scales: Scales, span: float, radius: float) -> None:
        self._job, self._names = job, [name for name in job.spectra.requests if not KINDS[name].emits]
        self._spread = min(scales.fluctuation, HBAR / min(scales.dephasing_time, span) * math.sqrt(2))
        self._radius = radius + 2 * self._spread
        self._step = min(2 / self._radius, span / HBAR / 8)
        self._envelope = envelope(job, np.arange(0, span, self._step * HBAR), emits=False)

    def run(self, patch: Patch) -> np.ndarray:
        """(signals, times). Each site has the same energy in every patch."""
        system, spectra = self._job.system, self._job.spectra
        energies = self._spread * math.sqrt(2) * np.cos(patch.sites.astype(float) ** 2)
        hamiltonian = patch.hamiltonian + diags_array(energies)
        pigments, rows = patch.pigments(system), []
        for name in self._names:
            sources, detectors = KINDS[name].measure(pigments, spectra.requests[name], spectra.polarization)
            psi, row = sources * patch.excited[:, None], []
            for weight in self._envelope:
                row.append(weight * np.sum(detectors * psi))
                psi = series_step(hamiltonian, self._radius, self._step, psi)
            # A dichroism may vanish. It is then judged against a hundredth of its terms' sizes.
            rows.append([*row, 0.01 * np.sum(abs(detectors * sources)[patch.excited])])
        return np.array(rows)

    def agree(self, narrow: np.ndarray, wide: np.ndarray) -> bool:
        peaks = [abs(np.fft.fft(r[..., :-1], 4 * r.shape[-1])).max(axis=-1) for r in (narrow - wide, wide)]
        return bool((peaks[0].sum(axis=0) <= _HALO_BIAS * (peaks[1] + abs(wide[..., -1])).sum(axis=0)).all())
