"""Whether the golden rule between domains holds for a job, by estimates on a few realisations."""

from collections.abc import Iterator

import numpy as np

from hopsfarm.bath.complex_time import LineShape
from hopsfarm.bath.scales import TIMES
from hopsfarm.bath.spectrum import bath_spectrum, thinned
from hopsfarm.engines.paths.kinetics.lines import Realisation, alone
from hopsfarm.engines.paths.kinetics.part import RatePart
from hopsfarm.engines.paths.kinetics.probe import request_of
from hopsfarm.engines.paths.kinetics.rates import balanced, overlaps, quadrature
from hopsfarm.model.bath import Bath
from hopsfarm.propagation.master import Network
from hopsfarm.scales.aggregate import scales_of
from hopsfarm.scales.times import two_digits
from hopsfarm.signals.pump_probe import PUMP_PROBE
from hopsfarm.units import HBAR

_VISITED = 0.02  # of the excitation; a domain through which less passes can do little harm
_SLOW = 0.1  # a rate times a time of relaxation; against HEOM, a population is then off by up to 0.05
_WEAK = 0.05  # the share of a state that lies in other domains, or by which a rate is off
_FULLY_MIXED = 0.5  # so that one resonant realisation does not decide
_ACROSS_A_LINE = np.linspace(-20, 20, 9)  # cm⁻¹ about a gap, so that no sharp resonance decides
_GAPS = 257  # at which the bath's spectrum is tabulated
_REALISATIONS = 4  # whose relaxation is estimated; the estimate is rougher than they scatter
_SHORT_PUMP = 0.4  # a rate times the pump's length τ; a decay is then off by exp(0.4²/4), or 4%
_RELAXED, _UNRELAXED = 3.0, 0.05  # so many times of relaxation leave this share of it
_LONGEST_SETTLING = 20_000.0  # fs, up to which a bath is followed; its modes grow in number with that


class Validity:
    def __init__(self, part: RatePart) -> None:
        self._part, self._problem, scales = part, part.problem, scales_of(part.problem)
        self._gaps = np.linspace(-1, 1, _GAPS) * (scales.width + 6 * scales.disorder + 1)
        self._spectra = np.array(
            [_spectrum(part.problem.bath, k, self._gaps) for k in range(len(scales.baths))]
        )
        # The Stokes shift that is still to come sums over time to ħW′(0). It counts against a line's width.
        lines = np.minimum([bath.dephasing_time for bath in scales.baths], part.settings.span)
        by_site = (_slopes(part.problem.bath) * lines)[part.problem.bath.kind_of_site]
        self._settling = np.array([by_site[sites].max() for sites in part.domains])
        self._rows: list[tuple[np.ndarray, ...]] = []
        self._relaxations: list[list[float]] = []

    def add(self, realisation: Realisation, network: Network, start: np.ndarray) -> None:
        part, lines, loss = self._part, realisation.estimates[0], self._problem.model.loss
        if not np.isfinite(network.escape).all():
            return
        step, points = part.settings.step, part.settings.absorption.points
        couplings = realisation.model.system.couplings.toarray()
        weights = quadrature(step, points) * step * np.arange(points)
        # ∫ t × the rate's integrand is 2J²/gap² far from resonance, and the rate times the lines' time in it.
        mixing = np.hypot(
            *(overlaps(lines, part.domains, couplings, weights * turn, lambda: None) for turn in (1, 1j))
        )
        uneven = []  # the rate at which traps upset an equilibrium
        for own, sites in zip(lines, part.domains, strict=True):
            shares = own.occupation.clip(1e-12)
            mean = np.average(loss[sites], weights=shares)
            uneven.append(np.average((loss[sites] - mean) ** 2, weights=shares) / (mean or 1))
        fading = 0.0 if self._problem.model.decays else 1 / max(self._problem.network.times[-1], 1)
        visits = network.summed(start, fading + 1e-12) * (network.escape + fading + 1e-12)
        self._rows.append(
            (network.rate, network.loss.sum(axis=0), mixing.clip(0, _FULLY_MIXED), np.array(uneven), visits)
        )
        if len(self._relaxations) < _REALISATIONS:
            self._relaxations.append([self._relaxation(realisation, sites) for sites in part.domains])

    def _relaxation(self, realisation: Realisation, sites: np.ndarray) -> float:
        """The slowest rate within a domain. Redfield's theory and Förster's overrate it where they fail."""
        if len(sites) == 1:
            return np.inf
        model, offsets, settings = alone(realisation.model, sites), realisation.offsets, self._part.settings
        energies, states = np.linalg.eigh(model.hamiltonian().toarray() + np.diag(offsets[sites]))
        gaps, kinds = energies[:, None] - energies, model.bath.kind_of_site
        redfield = np.zeros_like(gaps)
        for kind in np.unique(kinds):
            shares = states[kinds == kind] ** 2
            redfield += shares.T @ shares * np.interp(gaps, self._gaps, self._spectra[kind]) / HBAR
        lines = [self._part.lines.of_site(realisation.model, offsets, site) for site in sites]
        singles = tuple(np.arange(len(sites))[:, None])
        weights = quadrature(settings.step, settings.absorption.points)
        forster = balanced(
            overlaps(lines, singles, model.system.couplings.toarray(), weights, lambda: None), lines
        )
        return min(
            np.sort(abs(np.linalg.eigvals(rates - np.diag(rates.sum(axis=1)))))[1]
            for rates in (redfield, forster.clip(0))
        )

    def warnings(self) -> Iterator[str]:
        """Each names the domain that is worst."""
        if not self._rows:
            return
        rate, loss, mixing, uneven, visits = (
            np.mean(column, axis=0) for column in zip(*self._rows, strict=True)
        )
        visited, transfer = visits > _VISITED, rate.sum(axis=1)
        inside = 1 / (np.mean(self._relaxations, axis=0) + 1e-15)
        relaxation = np.maximum(inside, self._settling)

        def worst(sizes: np.ndarray, allowed: float) -> Iterator[tuple[int, str]]:
            if count := np.count_nonzero(sizes * visited > allowed):
                number, others = int(np.argmax(sizes * visited)), f" (the worst of {count})" * bool(count > 1)
                yield number, f"domain {number + 1}{others}"

        for d, name in worst(transfer * relaxation, _SLOW):
            divide = "divide it at its weakest couplings, " * bool(inside[d] > self._settling[d])
            yield (
                f"kinetics: transfer out of {name} takes {_time(1 / transfer[d])}, which is not slow against "
                f"the relaxation inside it ({_time(relaxation[d])}), so it is not in equilibrium. Join it to "
                f"domain {rate[d].argmax() + 1}, {divide}or use dynamics"
            )
        for d, name in worst(uneven * inside, _SLOW):
            yield (
                f"kinetics: a trap in {name} acts in {_time(1 / uneven[d])}, which is not slow against the "
                f"relaxation inside it ({_time(inside[d])}), so the trapping is overrated. Make the trap's "
                "sites a domain of their own, or use dynamics"
            )
        for d, name in worst(mixing.sum(axis=1), _WEAK):
            yield (
                f"kinetics: the coupling of {name} to the others is not weak: it mixes their states by about "
                f"{min(mixing[d].sum(), 1):.0%}, and its rates may be off by as much. Join it to domain "
                f"{mixing[d].argmax() + 1}, or use dynamics"
            )
        # A lifetime damps the overlap at half its rate, which the rates leave out to keep detailed balance.
        changes = mixing * (loss[:, None] + loss) / 2 / (transfer + loss + 1e-300)[:, None]
        for d, name in worst(changes.sum(axis=1), _WEAK):
            yield (
                "kinetics: system.decay is so fast that it broadens the lines, which the rates leave out. "
                f"Transfer out of {name} may be off by {min(changes[d].sum(), 1):.0%}: use dynamics"
            )
        pump = self._problem.pump
        for d, name in worst((transfer + loss) * (pump.length if pump else 0), _SHORT_PUMP):
            yield (
                f"excitation.fwhm: {name} is left in {_time(1 / (transfer + loss)[d])}, which is not long "
                "against the pump. Kinetics puts the whole excitation at time 0: widen it, or use dynamics"
            )
        if self._part.probe:
            delay = min(request_of(self._problem).t2)
            relaxed = np.maximum(_RELAXED * inside, self._settled(delay))
            for d, name in worst(relaxed, delay):
                yield (
                    f"spectra.{PUMP_PROBE}.t2: {name} takes {_time(relaxed[d])} to reach its equilibrium, "
                    f"but kinetics shows it as relaxed at {delay:g} fs. For earlier delays, omit kinetics"
                )

    def _settled(self, delay: float) -> np.ndarray:
        """By domain: the last wait after which the unfinished Stokes shift still changes a line."""
        bath, waits = self._problem.bath, TIMES[(delay / 2 < TIMES) & (TIMES < _LONGEST_SETTLING)]
        if not len(waits):
            return _RELAXED * self._settling
        lasts, times = [], np.r_[0, TIMES[self._part.settings.span > TIMES][::2]]
        for components in bath.kinds:
            shape = LineShape(components, bath.temperature, waits[-1] + times[-1])
            g = shape(times, np.r_[0, waits].astype(complex))
            phase = 2 * (g[:, 1:] - g[0, 1:]).imag + 2 * shape.reorganization * times[:, None] / HBAR
            areas = np.exp(-g[:, 0].real) * times  # the times are spaced geometrically
            lasts.append(waits[areas @ abs(phase).clip(0, 1) > _UNRELAXED * areas.sum()].max(initial=0))
        return np.array([np.max(np.array(lasts)[bath.kind_of_site[sites]]) for sites in self._part.domains])


def _spectrum(bath: Bath, kind: int, gaps: np.ndarray) -> np.ndarray:
    """S(ω), for an excitation that loses ω."""
    omega = gaps[:, None] + _ACROSS_A_LINE
    even, odd = bath_spectrum(
        [thinned(part, 1000) for part in bath.kinds[kind]], bath.temperature, abs(omega).ravel()
    )
    return (even + np.sign(omega).ravel() * odd).reshape(omega.shape).mean(axis=1).clip(0)


def _slopes(bath: Bath) -> np.ndarray:
    """W′(0) of each kind, taken at 1 cm⁻¹."""
    return np.array([bath_spectrum(kind, bath.temperature, np.ones(1)).odd[0] for kind in bath.kinds])


def _time(fs: float) -> str:
    return f"about {two_digits(fs):,.0f} fs" if fs < 1e9 else "over a microsecond"
