"""The energy and time scales of a job, from which its settings follow."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from hopsfarm.bath import BathScales, bath_scales
from hopsfarm.bath.scales import TIMES
from hopsfarm.errors import InputError
from hopsfarm.model.bath import Component
from hopsfarm.model.model import Model, System
from hopsfarm.model.problem import Problem, Spectra
from hopsfarm.model.snapshots import Snapshots
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL
from hopsfarm.units import HBAR

_DIAGONALISED_UP_TO = 300  # sites, which take about 10 ms
_LANCZOS_STEPS = 16  # find a chain's band edges to 5 cm⁻¹
_LINES_OVERLAP = 1000.0  # fs; a rate of transfer feels the line shapes for at most this long
_ONE_MOLECULE = 4  # sites: as many states as one is given
_DIAGONALISED = 256  # snapshots at most for each edge; Gershgorin's bound stands for the rest
_FEWEST_TO_DEPHASE, _MOST_TO_DEPHASE = 64, 512  # snapshots, whose mean phase is 0.44 and 0.15 by chance


@dataclass(frozen=True)
class Scales:
    """In cm⁻¹ and fs. Where the sites differ, each is the one that asks most of the numerics."""

    lowest: float  # eigenvalue of H
    highest: float
    coupling: float  # the largest √Σₘ Jₙₘ²
    disorder: float
    baths: tuple[BathScales, ...]
    dephasing_time: float  # of the site that stays coherent longest
    coherence_span: float  # the longest t_max
    span: float  # the longest trajectory
    trapping: float = 0.0  # by how much the rates of decay differ between sites
    shaking: float = 0.0  # the fluctuation of a state in all its baths, where those are not private
    across: float = 0.0  # the part of that which shakes its couplings
    anharmonicity: float = 0.0  # the largest, where a second level is excited
    privacy: float = 1.0  # the least share of a site's dephasing that its neighbours do not feel too

    @property
    def width(self) -> float:
        return self.highest - self.lowest

    @property
    def centre(self) -> float:
        return float(round((self.lowest + self.highest) / 2))

    @property
    def radius(self) -> float:
        """About the centre, of all eigenvalues. The estimates of the extreme ones lie a little inside."""
        return float(np.ceil(0.53 * self.width + 1))

    @property
    def faded(self) -> float:
        """When the light's phases no longer matter, and with them the scattering of distant sites."""
        return max(3 * self.dephasing_time, 2 * self.line_time)

    @property
    def fluctuation(self) -> float:
        """The standard deviation of a site's energy, from bath and disorder."""
        return float(np.hypot(self.disorder, max(self.shaking, *(bath.fluctuation for bath in self.baths))))

    @property
    def line_time(self) -> float:
        """How long the response of the aggregate lasts: motion narrows its line."""
        moves = self.coupling * min(self.dephasing_time, self.span) / HBAR
        return self.dephasing_time * (1 + moves) ** 0.5

    @property
    def bath_time(self) -> float:
        """How long the weakest bath takes to dephase its site, if within a trajectory."""
        times = [bath.dephasing_time for bath in self.baths if bath.fluctuation]
        return min(max(times, default=self.span), self.span)

    @property
    def bath_frequency(self) -> float:
        return max(bath.highest_frequency for bath in self.baths)


def signal_spans(spectra: Spectra) -> dict[str, float]:
    """t_max, by the name of each signal that is asked for."""
    return {name: spectra.t_max(name) for name in spectra.requests}


@lru_cache(maxsize=2)
def scales_of_baths(kinds: tuple[tuple[Component, ...], ...], kelvin: float | None) -> tuple[BathScales, ...]:
    return tuple(bath_scales(components, kelvin) for components in kinds)


@lru_cache(maxsize=4)
def scales_of(problem: Problem) -> Scales:
    """Of a problem whose omitted lengths have been filled in."""
    system, baths, spans = (
        problem.system,
        scales_of_baths(problem.bath.kinds, problem.bath.temperature),
        signal_spans(problem.spectra),
    )
    waits = {name: max(getattr(request, "t2", [0])) for name, request in problem.spectra.requests.items()}
    waits |= dict.fromkeys(problem.kinetic_signals, 0)  # no trajectory follows their delays
    if maps := problem.spectra.two_dimensional:
        shorter, spans[TWO_DIMENSIONAL] = sorted(maps.spans)
        waits[TWO_DIMENSIONAL] = max(maps.t2) + shorter
    followed = problem.dynamics.t_max if problem.dynamics else 0.0
    followed = followed or _LINES_OVERLAP * (problem.signals == [KINETICS])
    rates = np.array([1 / bath.dephasing_time for bath in baths])
    slowest = np.hypot(problem.bath.felt(rates), system.energy_disorder.independent / (HBAR * 2**0.5)).min()
    squares, shaking, across = system.typical_couplings.power(2).sum(axis=1), 0.0, 0.0
    if shared := problem.bath.shared:
        variances = np.square([bath.fluctuation for bath in baths])
        felt = shared.squares(variances)
        squares += (shaken := felt.sum(axis=1) - felt.diagonal())
        across = float(np.sqrt(max(shaken.max(), 0)))
        shaking = float(np.sqrt(np.max(felt.sum(axis=1) + variances[problem.bath.kind_of_site])))
    second = system.second_level is not None and (maps or PUMP_PROBE in problem.spectra.requests)
    return Scales(
        *(_range_of_snapshots(system) if system.snapshots else _energy_range(system)),
        coupling=float(np.sqrt(squares.max())),
        disorder=float(system.disorder.max()),
        baths=baths,
        dephasing_time=float(1 / slowest) if slowest else np.inf,
        coherence_span=max([*spans.values(), min(followed, _LINES_OVERLAP)]),
        span=max([*(waits[name] + spans[name] for name in spans), followed]),
        trapping=HBAR * problem.model.traps.spread,
        shaking=shaking,
        across=across,
        anharmonicity=float(abs(system.second_level[:, 0]).max()) if second else 0.0,  # type: ignore[index]
        privacy=_privacy(problem.model, rates),
    )


def _privacy(model: Model, rates: np.ndarray) -> float:
    """`rates` are those at which each kind of bath dephases. One that few sites share counts as private."""
    bath, system = model.bath, model.system
    if bath.is_private:
        return 1.0
    own = rates[bath.kind_of_site]
    if bath.correlation:
        first, second = system.links.nonzero()
        own = own * (1 - bath.correlation.between(first, second, system.positions).max(initial=0))
    if shared := bath.shared:
        row, column, number, weight = shared.elements
        local = (row == column) & (np.bincount(number)[number] <= _ONE_MOLECULE)
        own = own + np.bincount(row, local * weight**2 * rates[shared.kind_of_bath[number]], model.sites)
    total = bath.felt(rates)
    return float(np.min(own[total > 0] / total[total > 0], initial=1))


def pump_misses(problem: Problem) -> InputError:
    assert problem.pump
    scales = scales_of(problem)
    return InputError(
        f"excitation: a pump at {problem.pump.frequency:,.0f} cm⁻¹ misses the absorption, whose states lie "
        f"from {scales.lowest:,.0f} to {scales.highest:,.0f} cm⁻¹. Move it there, or widen excitation.fwhm; "
        "a wavelength in nm goes under excitation.wavelength"
    )


def bright_height(problem: Problem, scales: Scales) -> float:
    """How far the states that the detector sees lie above the lowest, on average."""
    system, polarization = problem.system, problem.spectra.polarization
    energy = strength = 0.0
    for axis in [polarization.detect.conj()] if polarization else np.eye(3):
        seen = system.dipoles @ axis
        for part in seen.real, seen.imag:
            energy += part @ (system.couplings @ part + system.energies * part)
            strength += part @ part
    return max(float(energy / strength) - scales.lowest, 0.0) if strength else 0.0


@lru_cache(maxsize=1)
def _range_of_snapshots(system: System) -> tuple[float, float]:
    assert system.snapshots
    lowest, highest = extreme_energies(system.snapshots, lambda n: _energy_range(system.snapshot(n)))
    typical = _energy_range(system)  # the trials that choose settings run on it
    return min(lowest, typical[0]), max(highest, typical[1])


@lru_cache(maxsize=1)
def _energy_range(system: System) -> tuple[float, float]:
    if system.sites <= _DIAGONALISED_UP_TO:
        energies = np.linalg.eigvalsh(system.couplings.toarray() + np.diag(system.energies))
    else:
        energies = np.r_[_ritz_values(system), system.energies.min(), system.energies.max()]
    return float(energies.min()) - system.coupling_reach, float(energies.max()) + system.coupling_reach


def _ritz_values(system: System) -> np.ndarray:
    """Lanczos' estimates, whose extremes come within a few per cent of those of H."""
    # The uniform part finds the lone bright state of long-ranged couplings.
    vector = np.random.default_rng(0).random(system.sites) - 0.4
    vector /= np.linalg.norm(vector)
    previous, diagonal, beside = np.zeros(system.sites), [], [0.0]
    for _ in range(_LANCZOS_STEPS):
        image = system.couplings @ vector + system.energies * vector - beside[-1] * previous
        diagonal.append(image @ vector)
        image -= diagonal[-1] * vector
        beside.append(float(np.linalg.norm(image)))
        if beside[-1] < 1e-3:
            break
        previous, vector = vector, image / beside[-1]
    return np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside[1:-1], -1))


def extreme_energies(
    snapshots: Snapshots, exact: Callable[[int], tuple[float, float]]
) -> tuple[float, float]:
    """Bounds on the eigenvalues of all snapshots.

    Gershgorin's discs bound each cheaply. Those that reach farthest are replaced by `exact` ranges.
    """
    from scipy.sparse import csr_array

    count, sites = len(snapshots.pairs), snapshots.energies.shape[1]
    ends = csr_array(
        (np.ones(2 * count), (snapshots.pairs.ravel(), np.arange(count).repeat(2))), shape=(sites, count)
    )
    reaches = np.empty((len(snapshots), 2))  # downwards and upwards
    for batch in snapshots.batches():
        if snapshots.couplings_vary or not batch.start:
            radii = (ends @ abs(snapshots.couplings(batch)).T).T
        energies = snapshots.energies[batch]
        reaches[batch] = np.column_stack([(radii - energies).max(axis=1), (radii + energies).max(axis=1)])
    found = np.full(2, -np.inf)
    for number in np.argsort(-reaches, axis=0, kind="stable")[:_DIAGONALISED].ravel():
        if (reaches[number] > found).any():
            lowest, highest = exact(int(number))
            reaches[number] = -lowest, highest
            found = np.maximum(found, reaches[number])
    return -float(reaches[:, 0].max()), float(reaches[:, 1].max())


def static_decay(snapshots: Snapshots, sites: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(excitons, TIMES): −ln |⟨exp(−iεt/ħ)⟩| over the snapshots, with ε = Σₙ shareₙ Eₙ.

    A few snapshots, or a few distinct ones, beat instead of decaying. What a finite number of them leaves
    by chance is taken to decay as a Gaussian.
    """
    if len(snapshots) < _FEWEST_TO_DEPHASE:
        return np.zeros((shares.shape[1], len(TIMES)))
    # Even steps could fall on every second snapshot of two that alternate.
    chosen = np.random.default_rng(0).permutation(len(snapshots))[:_MOST_TO_DEPHASE]
    energies = (snapshots.energies[np.ix_(chosen, sites)] @ shares).T / HBAR
    by_chance, rows = 3.5 / len(chosen) ** 0.5, []
    for energy in energies:
        gaussian = np.exp(-energy.var() * TIMES**2 / 2)
        phases = np.outer(TIMES, energy - energy.mean()).astype(np.float32)
        size = np.hypot(np.cos(phases).mean(axis=1), np.sin(phases).mean(axis=1))
        size = np.where(size > by_chance, size, np.minimum(gaussian, by_chance))
        rows.append(-np.log(np.maximum.accumulate(size[::-1])[::-1].clip(1e-300, 1)))
    return np.array(rows)
