"""The excitons of a system, or of a sample of a large one, to second order in the bath.

These are estimates, for choosing times and steps. Exciton k keeps the share Σₙ cₖₙ⁴ of a site's dephasing,
and is joined to exciton l by the overlap Σₙ cₖₙ² cₗₙ² times the bath's self-energy at their gap. For
baths with other operators, Σ ⟨k|L|l⟩² takes the place of both.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hopsfarm.bath.scales import TIMES
from hopsfarm.bath.spectrum import bath_spectrum, sparse_grid, thinned
from hopsfarm.model.bath import Bath
from hopsfarm.model.model import Model, System
from hopsfarm.model.patches import Reach, nearest
from hopsfarm.model.problem import Problem, Window
from hopsfarm.scales.aggregate import scales_of_baths, static_decay
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.units import BOLTZMANN, HBAR

_MOST_SITES = 128  # that stand for a large system; they diagonalise in milliseconds
_REALISATIONS = 4  # of the disorder; the estimate has more room than they scatter
_GAPS = 129  # at which the rates are tabulated; odd, so that one is 0
_BROADENING = 20.0  # cm⁻¹; of a gap, so that no sharp resonance decides
_DECAYED = 0.01  # of a response, where a window hides the rest
# The cosine window broadens a line by a few per cent at this length, and by 13% at half of it.
_ROOM_FOR_WINDOW = 2
LONGEST_CHOSEN = 2000.0  # fs; a response that has not died by then is cut there, under the window
# Of the area under |R|, which bounds a peak. It has died once the first is left, as the estimate has it.
# With no window it is followed down to the second, which holds 0.3% even if it lasts 1.5 times as long.
_DEAD, _NEGLIGIBLE = 1e-2, 3e-4
_ROOM_FOR_ESTIMATE = 1.15  # TIMES lie so far apart
_ECHO = 12  # dephasing times of a site; an echo in a slow bath has faded by then
_SHARE_OF_A_MAP = 0.6  # of absorption's length; a map costs its square, so it gets little room for the window


class Excitons(NamedTuple):
    """Those of a few realisations of the disorder, one after another."""

    population: np.ndarray  # (k,) thermal, within its realisation
    strength: np.ndarray  # (k,) of its dipole, over that of an average site
    decay: np.ndarray  # (k, TIMES) −ln |R|
    gap_squared: np.ndarray  # (k,) cm⁻²; Σₗ overlap × gap²
    stiffness: np.ndarray  # (k,) cm⁻³; Σₗ overlap × gap² × |self-energy|
    spread: np.ndarray  # (k, TIMES) what averaging over snapshots adds to `decay`
    sites_decay: np.ndarray  # (TIMES,) −ln |R| of the uncoupled site that lasts longest

    def weights(self, emits: bool) -> np.ndarray:
        """Their shares of a signal. Dark states borrow some strength, and an emitter may have no other."""
        weights = (self.strength + 1) * self.population if emits else self.strength + 0.02
        return weights / weights.sum()


@lru_cache(maxsize=1)
def excitons_of(model: Model) -> Excitons:
    system, bath, sites = model.system, model.bath, _sample(model.system)
    snapshots = [one.patch(sites) for one in model.some_snapshots(_REALISATIONS)]
    hamiltonians = [one.hamiltonian().toarray() for one in snapshots]
    disorder, independent = system.energy_disorder.own[sites], system.energy_disorder.independent
    # A revival counts against every earlier time.
    decays = [scales.decay[::-1] for scales in scales_of_baths(bath.kinds, bath.temperature)]
    by_kind = np.minimum.accumulate(decays, axis=1)[:, ::-1].clip(0)
    static = (TIMES / HBAR) ** 2 / 2
    # A site with no bath, as a cavity's photon, dies only as it leaks.
    bare = by_kind.max(axis=1) == 0
    leak = (model.traps.rate - model.traps.common)[model.traps.kind_of_site] * bare[bath.kind_of_site]
    widest = np.ptp(np.linalg.eigvalsh(hamiltonians)) + 6 * disorder.max() + 1
    omega = np.linspace(-widest, widest, _GAPS)
    spectra = {kind: _spectra(bath, kind, omega) for kind in np.unique(snapshots[0].kind_of_bath)}

    random, found = np.random.default_rng(0), []
    for number in np.arange(_REALISATIONS if disorder.any() else len(snapshots)) % len(snapshots):
        energy, states = snapshots[number].excitons(random.standard_normal(len(sites)))
        shares, gaps = states**2, energy[:, None] - energy
        decay = np.outer((shares**2).T @ independent[sites] ** 2, static)
        decay += np.outer(shares.T @ leak[sites], TIMES / 2)
        # The disorder is a bath too, whose self-energy is σ²/gap.
        stiffness = ((shares.T * disorder**2) @ shares * abs(gaps)).sum(axis=1)
        for kind, (spectrum, self_energy) in spectra.items():
            overlaps = _overlaps(snapshots[number], states, kind)
            decay += np.outer(overlaps.diagonal(), by_kind[kind])
            np.fill_diagonal(overlaps, 0)
            rates = (overlaps * np.interp(gaps, omega, spectrum).clip(0)).sum(axis=1) / HBAR
            # A slow bath reaches the golden rule's rate only after its own correlation time.
            onset = np.minimum(2 * HBAR * by_kind[kind] / (abs(spectrum[_GAPS // 2]) * TIMES + 1e-100), 1)
            decay += np.outer(rates / 2, TIMES * onset)
            stiffness += (overlaps * gaps**2 * np.interp(gaps, omega, self_energy)).sum(axis=1)
        boltzmann = np.exp(-(energy - energy[0]) / (BOLTZMANN * max(bath.temperature or 300, 1)))
        strength = (abs(states.T @ snapshots[number].system.dipoles) ** 2).sum(axis=1)
        joined = shares.T @ shares
        for kind in () if bath.is_diagonal else spectra:
            joined = np.maximum(joined, _overlaps(snapshots[number], states, kind))
        gap_squared = (joined * gaps**2).sum(axis=1)
        spread = static_decay(system.snapshots, sites, shares) if system.snapshots else np.zeros_like(decay)
        population, strength = boltzmann / boltzmann.sum(), strength / (strength.mean() or 1)
        found.append((population, strength, decay, gap_squared, stiffness, spread))

    least_disorder, least_leak = np.full((2, len(by_kind)), np.inf)
    np.minimum.at(least_disorder, bath.kind_of_site, independent)
    np.minimum.at(least_leak, bath.kind_of_site, leak)
    alone = by_kind + np.outer(least_disorder**2, static) + np.outer(least_leak, TIMES / 2)
    if bath.shared:
        felt = np.column_stack([independent**2, *map(bath.felt, np.eye(len(by_kind)))])
        # Of very many sites that all differ, the least that any has of each bath is a bound too.
        felt = felt if model.sites <= _MOST_SITES else felt.min(axis=0, keepdims=True)
        alone = felt @ np.vstack([static, by_kind])
    return Excitons._make([*map(np.concatenate, zip(*found, strict=True)), alone.min(axis=0)])


def _overlaps(model: Model, states: np.ndarray, kind: int) -> np.ndarray:
    """(k, l): Σ ⟨k|L|l⟩² over the baths of a kind."""
    if model.bath.is_private:
        shares = np.square(states[model.bath.kind_of_site == kind])
        return shares.T @ shares
    return np.square(model.operators.between(states, kind)).sum(axis=0)


def _sample(system: System) -> np.ndarray:
    """All sites, or some connected ones around each of two places."""
    if system.sites <= _MOST_SITES:
        return np.arange(system.sites)
    places = np.linspace(0, system.sites - 1, 4).astype(int)[1:-1, None]
    reach = Reach(float(abs(system.links.data).max(initial=1)), 1.0)
    return np.unique(np.concatenate([nearest(system, n, reach, count=_MOST_SITES // 2) for n in places]))


def _spectra(bath: Bath, kind: int, omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """S(ω), and the size of the self-energy ∫ S(ν)/(ω − ν) dν/2π."""
    components = [thinned(component, 1000) for component in bath.kinds[kind]]
    even, odd = bath_spectrum(components, bath.temperature, abs(omega))
    nodes = sparse_grid(components, 0.1)
    weights = np.gradient(nodes) * np.array(bath_spectrum(components, bath.temperature, nodes)) / (2 * np.pi)
    pole = (omega + 1j * (_BROADENING + abs(omega) / 10))[:, None]
    self_energy = 1 / (pole - nodes) @ weights.sum(axis=0) + 1 / (pole + nodes) @ (weights[0] - weights[1])
    return even + np.sign(omega) * odd, abs(self_energy)


def with_spans(problem: Problem, windows: Mapping[str, Window] | None = None) -> Problem:
    """With each omitted length filled in. A stored run gives its `windows`."""
    requests = {
        name: request
        if request.t_max
        else replace(request, t_max=windows[name].end if windows else chosen_span(problem, name))
        for name, request in problem.spectra.requests.items()
    }
    if (maps := problem.spectra.two_dimensional) and not (maps.t1_max and maps.t_max):
        unit = problem.spectra.time_step or 10.0
        chosen = unit * max(2, math.ceil(_SHARE_OF_A_MAP * windowed_span(problem, emits=False) / unit))
        maps = replace(maps, t1_max=maps.t1_max or chosen, t_max=maps.t_max or chosen)
    return replace(problem, spectra=replace(problem.spectra, requests=requests, two_dimensional=maps))


def without_window(problem: Problem) -> list[str]:
    """The signals that are followed until they have died, and so give the true line shape."""
    omitted = [name for name, request in problem.spectra.requests.items() if not request.t_max]
    return [
        n for n in omitted if problem.spectra.window != "cosine" and _end(problem, n, _DEAD) <= LONGEST_CHOSEN
    ]


def chosen_span(problem: Problem, name: str) -> float:
    span = windowed_span(problem, KINDS[name].emits)
    if name in without_window(problem):
        span = min(_ROOM_FOR_ESTIMATE * _end(problem, name, _NEGLIGIBLE), _ROOM_FOR_WINDOW * LONGEST_CHOSEN)
    if problem.pump and problem.is_pumped(name):
        # The line that it narrows lasts as the pump does, or as a site that feels only its bath.
        echo = _ECHO * max(
            bath.dephasing_time for bath in scales_of_baths(problem.bath.kinds, problem.bath.temperature)
        )
        span = max(span, min(problem.pump.coherence, echo, _ROOM_FOR_WINDOW * LONGEST_CHOSEN))
    return _rounded(problem, span)


def lifetime(problem: Problem) -> float:
    """When (fs) the linear response has died, by a cautious estimate."""
    return _ROOM_FOR_ESTIMATE * _end(problem, ABSORPTION, _NEGLIGIBLE)


def windowed_span(problem: Problem, emits: bool) -> float:
    decayed = np.interp(-math.log(_DECAYED), -np.log(_optical(problem, emits) + 1e-300), TIMES, right=np.inf)
    return _rounded(problem, min(_ROOM_FOR_WINDOW * float(decayed), LONGEST_CHOSEN))


def _rounded(problem: Problem, span: float) -> float:
    unit = problem.spectra.time_step or 10.0 ** math.floor(math.log10(span) - 0.7)
    return unit * max(math.ceil(span / unit - 1e-9), 2)


def estimate(problem: Problem, emits: bool, cautious: bool = False) -> np.ndarray:
    """|R(t)/R(0)| at TIMES, to second order in the bath.

    If `cautious`, it is no faster than a site alone: a sharp mode at a gap splits a line, and damps nothing.
    """
    excitons = excitons_of(problem.model)
    decay = np.minimum(excitons.decay, excitons.sites_decay) if cautious else excitons.decay
    return excitons.weights(emits) @ np.exp(-decay - excitons.spread - problem.model.traps.common * TIMES / 2)


def _optical(problem: Problem, emits: bool, cautious: bool = False) -> np.ndarray:
    """With the disorder that sites share, which damps a response but no coherence between them."""
    return np.minimum(estimate(problem, emits, cautious), problem.system.energy_disorder.bound(TIMES))


def _end(problem: Problem, name: str, share: float) -> float:
    """The time past which this share of the area is left."""
    ends = []
    for emits in emitting(name):
        left = np.cumsum((_optical(problem, emits, cautious=True) * TIMES)[::-1])[
            ::-1
        ]  # the times are spaced geometrically
        ends.append(np.interp(-math.log(share), -np.log(left / left[0] + 1e-300), TIMES, right=np.inf))
    return float(max(ends))


def envelope(problem: Problem, times: np.ndarray, emits: bool) -> np.ndarray:
    """A cautious bound on |R(t)/R(0)|: half the estimated rate, and no faster than a site alone."""
    excitons = excitons_of(problem.model)
    decay = np.minimum(excitons.decay, excitons.sites_decay) / 2
    # The mean of the sites' energies dephases every state at least so fast.
    if len(problem.bath.kinds) == 1 and problem.bath.is_private:
        decay = np.maximum(decay, excitons.sites_decay / problem.sites)
    return np.exp(np.interp(times, TIMES, np.log(excitons.weights(emits) @ np.exp(-decay) + 1e-300)))


def lasting_points(problem: Problem, name: str) -> int:
    """After how many stored times all that is left of the response is negligible."""
    window, counts = problem.windows[name], [2]
    for emits in emitting(name):
        left = np.cumsum(envelope(problem, window.spacing * np.arange(window.points), emits)[::-1])[::-1]
        counts.append(int(np.sum(left > _NEGLIGIBLE / problem.hops.tighten * left[0])))
    return max(counts)


def emitting(name: str) -> set[bool]:
    """Whether the relaxed states give this signal, or the bright ones. After a short wait, either may."""
    return {True, False} if KINDS[name].waits else {KINDS[name].emits}
