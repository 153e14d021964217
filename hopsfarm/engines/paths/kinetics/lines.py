"""Each domain's matrices of absorption and of steady emission, in one realisation of the disorder.

A(t) = ⟨G(t)⟩        E(t) = ⟨G(t − iβ)⟩ / Z        Z = tr ⟨G(−iβ)⟩
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import streams
from hopsfarm.bath.complex_time import LineShape, shapes_of
from hopsfarm.bath.spectrum import thermal_energy
from hopsfarm.compiled.lanes import COMPLEX, REAL
from hopsfarm.engines.paths import kernels
from hopsfarm.engines.paths.bundle import Bundle, Patch, Sources
from hopsfarm.engines.paths.kernels import PATHS
from hopsfarm.engines.paths.kinetics.settings import RateSettings
from hopsfarm.engines.paths.settings import Contour, Tuning
from hopsfarm.model.model import Model, Traps
from hopsfarm.model.problem import Problem, SiteLists, Spectra
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_REMEMBERED_SITES = 500  # in the snapshots whose propagators are kept ready
_WORK_BETWEEN_POLLS = 1e9  # multiply-adds, or a twentieth of a second
_PUMP_STREAM = streams.KINETICS + 1


class Lines(NamedTuple):
    """Of one domain. The matrices are symmetric, (sites, sites, times), and in the frame of the carrier."""

    absorption: np.ndarray
    emission: np.ndarray
    log_partition: float  # with the energies counted from the carrier

    @property
    def occupation(self) -> np.ndarray:
        """Of its sites, in equilibrium."""
        return self.emission[:, :, 0].diagonal().real

    def pooled(self, other: "Lines") -> "Lines":
        """From the paths of both."""
        total = float(np.logaddexp(self.log_partition, other.log_partition))
        emission = sum(math.exp(own.log_partition - total) * own.emission for own in (self, other))
        return Lines((self.absorption + other.absorption) / 2, np.asarray(emission), total - math.log(2))


class Realisation(NamedTuple):
    model: Model  # the snapshot
    offsets: np.ndarray  # what the disorder adds to its energies, less the part that all sites share
    estimates: list[list[Lines]]  # by domain: from all paths, and then from each half, if there are any
    pumped: list[
        np.ndarray
    ]  # by domain: A(t) again for a coloured pump, on noise that the rates do not share


def jackknifed(estimates: Sequence[np.ndarray]) -> np.ndarray:
    """From all paths and then from each half, or from a closed form alone."""
    whole, *halves = estimates
    return 2 * whole - (halves[0] + halves[1]) / 2 if halves else whole


def alone(model: Model, sites: np.ndarray) -> Model:
    """A domain, with no disorder and no traps."""
    return replace(model.patch(sites).remade(disorder=np.zeros(len(sites))), traps=Traps.of((), len(sites)))


def membership(domains: SiteLists) -> np.ndarray:
    """(domains, sites) of 0 and 1."""
    found = np.zeros((len(domains), sum(map(len, domains))))
    for row, sites in zip(found, domains, strict=True):
        row[sites] = 1
    return found


def links(couplings: csr_array, domains: SiteLists) -> np.ndarray:
    """(domains, domains): which are coupled to each other."""
    members = membership(domains)
    return (members @ (abs(couplings) @ members.T) > 0) & ~np.eye(len(domains), dtype=bool)


class LoneSites:
    """The lines of uncoupled sites at some times (fs), in closed form."""

    def __init__(self, problem: Problem, baths: Sequence[LineShape], times: np.ndarray) -> None:
        self.baths, self.times, self._problem = baths, times, problem
        self.cumulants = np.array([bath(times, np.zeros(1))[:, 0] for bath in baths])  # g(t), by kind

    def lines(self, model: Model, offsets: np.ndarray, site: int) -> Lines:
        """The emission mirrors the absorption about the zero-phonon line."""
        kind, times = model.bath.kind_of_site[site], self.times / HBAR
        energy = model.system.energies[site] + offsets[site] - self._problem.carrier
        g, reorganization = self.cumulants[kind], self.baths[kind].reorganization
        absorption = np.exp(-1j * energy * times - g)
        emission = np.exp(-1j * (energy - 2 * reorganization) * times - g.conj())
        log_partition = (reorganization - energy) / thermal_energy(self._problem.bath.temperature)
        return Lines(absorption[None, None], emission[None, None], log_partition)


class _Matrices(Bundle):
    """The paths of one contour, from every site of a domain."""

    def _set_columns(self, spectra: Spectra) -> None:
        stepper = self._stepper
        first, *self._ends = (
            stepper.apply(length, np.eye(self.sites)) for length in (-stepper.halves[0], *stepper.halves[1:])
        )
        self._columns = np.array(first.T, COMPLEX, order="C")

    def mean(self, random: np.random.Generator, offsets: np.ndarray, draws: int, poll: Poll) -> np.ndarray:
        """⟨G⟩ as (sites, sites, times), with these added to the energies."""
        disorder = np.repeat(offsets.astype(REAL), PATHS).reshape(1, -1, PATHS)
        variants = self.variants(random, 2)._replace(disorder=disorder)
        factors = self._sources.room(self.sites)
        sums = np.zeros((self.sites, self.sites, self._contour.points), complex)
        at_once = math.ceil(_WORK_BETWEEN_POLLS * self.sites / self.variant_cost)
        for _ in range(draws):
            self._sources.noise.draw(random, self._kinds, factors)
            for first in range(0, self.sites, at_once):
                poll()
                kernels.follow_all(
                    self._stepper.propagator,
                    variants,
                    factors,
                    self._contour.slices,
                    self._columns[first : first + at_once],
                    self._work,
                    sums[first : first + at_once],
                )
        found = self._ends[1] @ sums
        found[:, :, :1] = self._ends[0] @ sums[:, :, :1]
        return (found + found.swapaxes(0, 1)) * (self.frame / (4 * PATHS * draws))


class _Domain(NamedTuple):
    """Of several sites. Its eigenvalues lie within `radius` of `centre`."""

    absorption: _Matrices
    emission: _Matrices
    pumped: _Matrices | None
    centre: float
    radius: float


def _contours(settings: RateSettings) -> list[Contour]:
    return [own for own in (settings.absorption, settings.emission, settings.pumped) if own]


class LineShapes:
    """Of all the domains of a problem."""

    def __init__(self, problem: Problem, settings: RateSettings) -> None:
        self._problem, self._settings = problem, settings
        self._beta = 1 / thermal_energy(problem.bath.temperature)
        self._times = settings.step * np.arange(settings.emission.points) / HBAR
        self._domains = lru_cache(max(1, _REMEMBERED_SITES // problem.sites))(self._prepare)
        self.needs_paths = problem.network.has_aggregates

    @cached_property
    def baths(self) -> list[LineShape]:
        bath, drawn = self._problem.bath, _contours(self._settings.noise_of or self._settings)
        return shapes_of(bath.kinds, bath.temperature, max(own.spacing * own.points for own in drawn))

    @cached_property
    def _sources(self) -> list[Sources]:
        own, drawn = self._settings, self._settings.noise_of or self._settings
        pairs = zip(_contours(own), _contours(drawn), strict=True)
        return [Sources(self._problem.bath.temperature, self.baths, *pair) for pair in pairs]

    @cached_property
    def _lone(self) -> LoneSites:
        return LoneSites(self._problem, self.baths, HBAR * self._times)

    @cached_property
    def pumped_sites(self) -> LoneSites:
        contour = self._settings.pumped
        assert contour
        return LoneSites(self._problem, self.baths, contour.spacing * np.arange(contour.points))

    def _prepare(self, snapshot: int) -> dict[int, _Domain]:
        problem, settings, found = self._problem, self._settings, {}
        whole = problem.model.snapshot(snapshot)
        for number, sites in enumerate(problem.network.domains):
            if len(sites) > 1:
                model = alone(whole, sites)
                low, high = np.linalg.eigvalsh(model.hamiltonian().toarray())[[0, -1]]
                centre, radius = round((low + high) / 2), math.ceil((high - low) / 2 + 1)
                patch = Patch.around(model, np.arange(len(sites)), centre)
                absorption, emission, *pumped = (
                    _Matrices(problem.spectra, contour, sources, patch, radius)
                    for contour, sources in zip(_contours(settings), self._sources, strict=True)
                )
                found[number] = _Domain(absorption, emission, pumped[0] if pumped else None, centre, radius)
        return found

    def seconds(self) -> float:
        """Counted, for one draw in each half."""
        bundles = (b for own in self._domains(0).values() for b in (own.absorption, own.emission, own.pumped))
        return 2 * sum(bundle.cost(Tuning(partition_draws=0)) for bundle in bundles if bundle)

    def realise(self, seed: int, draws: int, poll: Poll) -> Realisation:
        problem, snapshot = self._problem, self._problem.model.snapshot_number(seed)
        model, prepared = problem.model.snapshot(snapshot), self._domains(snapshot)
        normals = streams.generator(seed, streams.KINETICS).standard_normal(problem.sites)
        offsets = problem.model.realisation(normals, less_common=True)
        estimates: list[Sequence[Lines]] = []
        for number, sites in enumerate(problem.network.domains):
            if number in prepared:
                seeds = (
                    streams.derived(streams.derived(seed, streams.KINETICS), 2 * number + n) for n in (0, 1)
                )
                first, second = (
                    self._by_paths(prepared[number], offsets[sites], own, draws, poll) for own in seeds
                )
                estimates.append((first.pooled(second), first, second))
            else:
                estimates.append([self.of_site(model, offsets, sites[0])] * (3 if prepared else 1))
        pumped = [
            self._pumped(prepared[n], offsets[sites], streams.generator(seed, _PUMP_STREAM, n), draws, poll)
            if n in prepared
            else self.pumped_sites.lines(model, offsets, sites[0]).absorption
            for n, sites in enumerate(problem.network.domains if problem.pump else ())
        ]
        return Realisation(model, offsets, [list(column) for column in zip(*estimates, strict=True)], pumped)

    def _pumped(
        self, domain: _Domain, offsets: np.ndarray, random: np.random.Generator, draws: int, poll: Poll
    ) -> np.ndarray:
        assert domain.pumped
        mean = float(offsets.mean())
        frame = np.exp(-1j * (domain.centre + mean - self._problem.carrier) * self.pumped_sites.times / HBAR)
        return domain.pumped.mean(random, offsets - mean, 2 * draws, poll) * frame

    def of_site(self, model: Model, offsets: np.ndarray, site: int) -> Lines:
        """As if it were uncoupled."""
        lines = self._lone.lines(model, offsets, site)
        return lines._replace(absorption=lines.absorption[:, :, : self._settings.absorption.points])

    def _by_paths(self, domain: _Domain, offsets: np.ndarray, seed: int, draws: int, poll: Poll) -> Lines:
        mean = float(offsets.mean())
        absorption, emission = (
            bundle.mean(streams.generator(seed, use), offsets - mean, draws, poll)
            for use, bundle in enumerate((domain.absorption, domain.emission))
        )
        energy, trace = domain.centre + mean - self._problem.carrier, emission[:, :, 0].trace().real
        frame = np.exp(-1j * energy * self._times)
        # Imaginary time counts from centre − radius. The common mode adds nothing there, without its λ.
        log_partition = float(np.log(abs(trace))) - self._beta * (energy - domain.radius)
        return Lines(absorption * frame[: absorption.shape[2]], emission * (frame / trace), log_partition)
