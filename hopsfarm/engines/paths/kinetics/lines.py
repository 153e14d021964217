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
from hopsfarm.engines.paths.settings import Tuning
from hopsfarm.model.model import Model, Traps
from hopsfarm.model.problem import Problem, SiteLists, Spectra
from hopsfarm.task import Poll
from hopsfarm.units import HBAR

_REMEMBERED_SITES = 500  # in the snapshots whose propagators are kept ready
_WORK_BETWEEN_POLLS = 1e9  # multiply-adds, or a twentieth of a second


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
    centre: float
    radius: float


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
        bath, drawn = self._problem.bath, (self._settings.noise_of or self._settings).emission
        return shapes_of(bath.kinds, bath.temperature, drawn.spacing * drawn.points)

    @cached_property
    def _sources(self) -> list[Sources]:
        own, drawn = self._settings, self._settings.noise_of or self._settings
        pairs = (own.absorption, drawn.absorption), (own.emission, drawn.emission)
        return [Sources(self._problem.bath.temperature, self.baths, *pair) for pair in pairs]

    @cached_property
    def _cumulants(self) -> list[np.ndarray]:
        """g(t), by kind of bath."""
        return [bath(HBAR * self._times, np.zeros(1))[:, 0] for bath in self.baths]

    def _prepare(self, snapshot: int) -> dict[int, _Domain]:
        problem, settings, found = self._problem, self._settings, {}
        whole = problem.model.snapshot(snapshot)
        for number, sites in enumerate(problem.network.domains):
            if len(sites) > 1:
                model = alone(whole, sites)
                low, high = np.linalg.eigvalsh(model.hamiltonian().toarray())[[0, -1]]
                centre, radius = round((low + high) / 2), math.ceil((high - low) / 2 + 1)
                patch = Patch.around(model, np.arange(len(sites)), centre)
                absorption, emission = (
                    _Matrices(problem.spectra, contour, sources, patch, radius)
                    for contour, sources in zip(
                        (settings.absorption, settings.emission), self._sources, strict=True
                    )
                )
                found[number] = _Domain(absorption, emission, centre, radius)
        return found

    def seconds(self) -> float:
        """Counted, for one draw in each half."""
        bundles = (bundle for own in self._domains(0).values() for bundle in (own.absorption, own.emission))
        return 2 * sum(bundle.cost(Tuning(partition_draws=0)) for bundle in bundles)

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
        return Realisation(model, offsets, [list(column) for column in zip(*estimates, strict=True)])

    def of_site(self, model: Model, offsets: np.ndarray, site: int) -> Lines:
        """Uncoupled, in closed form. Its emission mirrors its absorption about the zero-phonon line."""
        kind = model.bath.kind_of_site[site]
        energy = model.system.energies[site] + offsets[site] - self._problem.carrier
        g, reorganization = self._cumulants[kind], self.baths[kind].reorganization
        absorption = np.exp(-1j * energy * self._times - g)[: self._settings.absorption.points]
        emission = np.exp(-1j * (energy - 2 * reorganization) * self._times - g.conj())
        return Lines(absorption[None, None], emission[None, None], -self._beta * (energy - reorganization))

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
