"""Spectra to second order in the bath, in a tenth of a millisecond. They propose assignments, and rank none.

Exciton k has the response exp(−iεₖt − Kₖ), with

    Kₖ(t) = Σₗ Σₙ cₖₙ² cₗₙ² ∫₀ᵗ (t − τ) αₙ(τ) exp(i(εₖ − εₗ)τ) dτ.

Each site's own disorder is one more bath, whose α is σ², and is taken as independent of the others'.
An emitted line is the mirror image of the absorbed one.
"""

import numpy as np

from hopsfarm.bath.complex_time import shapes_of
from hopsfarm.fitting.frozen import FrozenSample, FrozenSpectra, Responses
from hopsfarm.signals import KINDS
from hopsfarm.units import BOLTZMANN, HBAR

_GAPS = 40  # on each side of 0, at which K is tabulated; they crowd near 0, where it changes fastest
_SUBSTEPS = 4  # of a stored time, in the integral
_STEP = 0.02  # of a width, for the differences


class _SampleSketch:
    def __init__(self, sample: FrozenSample) -> None:
        self._sample, job = sample, sample.simulation.job
        system, bath, spectra = job.system.snapshot(0), job.bath, job.spectra
        self._carrier, self._temperature = sample.simulation.settings.carrier, bath.temperature
        self._couplings, self._energies = job.system.couplings.toarray(), job.system.energies
        self._kinds = np.eye(len(bath.kinds))[bath.kind_of_site].T
        # Snapshots are disorder too.
        self._spread = job.system.snapshots.energies.var(axis=0) if job.system.snapshots else 0.0
        disorder = job.system.energy_disorder
        self._loss, self._sigma, self._common = job.model.loss, disorder.own, disorder.common
        pigments = system.pigments
        self._operators = {
            n: KINDS[n].measure(pigments, spectra.requests[n], spectra.polarization) for n in sample.signals
        }
        widest = np.ptp(self._energies) + 2 * abs(self._couplings).sum(axis=1).max() + 20 * sample.line_width
        self._stretch = np.arcsinh(widest / sample.line_width) / _GAPS
        gaps = sample.line_width * np.sinh(self._stretch * np.arange(-_GAPS, _GAPS + 1))
        self._tables = {}
        for time in {signal.time.tobytes(): signal.time for signal in sample.signals.values()}.values():
            fine = np.linspace(0, time[-1], _SUBSTEPS * (len(time) - 1) + 1)
            shapes = [
                shape(fine, np.zeros(1))[:, 0] for shape in shapes_of(bath.kinds, bath.temperature, time[-1])
            ]
            g = np.array([*shapes, (fine / HBAR) ** 2 / 2])
            lags = np.c_[g[:, 1], np.diff(g, 2)][:, None] * np.exp(1j * np.outer(gaps, fine[:-1]) / HBAR)
            table = np.pad(lags.cumsum(axis=2).cumsum(axis=2), [(0, 0), (0, 0), (1, 0)])[..., ::_SUBSTEPS]
            self._tables[time.tobytes()] = np.array(table.reshape(-1, len(time)), np.complex64).view(
                np.float32
            )

    def _overlaps(self, gaps: np.ndarray, shares: np.ndarray, variances: np.ndarray) -> np.ndarray:
        """(models × excitons, baths × gaps): shared out between the tabulated gaps."""
        models, sites = variances.shape
        place = (np.arcsinh(gaps / self._sample.line_width) / self._stretch + _GAPS).clip(0, 2 * _GAPS - 1e-9)
        below, columns = place.astype(int), 2 * _GAPS + 1
        cells = (below + columns * np.arange(models * sites).reshape(models, sites, 1)).ravel()
        found = []
        for strength in (*self._kinds[:, None], variances):
            overlap = (shares * strength[..., None]).swapaxes(1, 2) @ shares
            upper, size = (overlap * (place - below)).ravel(), models * sites * columns
            own = np.bincount(cells, overlap.ravel() - upper, size) + np.bincount(cells + 1, upper, size)
            found.append(own.reshape(-1, columns))
        return np.hstack(found).astype(np.float32)

    def responses(self, rows: np.ndarray) -> Responses:
        """(models, T) for rows of values."""
        sample = self._sample
        diagonal = self._energies - self._carrier + (rows - sample.anchor) @ sample.directions
        energies, states = np.linalg.eigh(self._couplings + diagonal[:, None] * np.eye(diagonal.shape[1]))
        sigma = np.array([sample.variation.disorder(sample.sample, values, self._sigma) for values in rows])
        overlaps = self._overlaps(
            energies[:, :, None] - energies[:, None], states**2, sigma**2 + self._spread
        )
        rates, lines, found = (self._loss @ states**2 / 2 + 1j * energies / HBAR).astype(np.complex64), {}, {}
        for name, (sources, detectors) in self._operators.items():
            time, emits = sample.signals[name].time, KINDS[name].emits
            strengths = ((detectors.T @ states) * (sources.T @ states)).sum(axis=1)
            if (key := (time.tobytes(), emits)) not in lines:
                cumulant = (overlaps @ self._tables[key[0]]).view(np.complex64).reshape(*energies.shape, -1)
                populations, times = np.ones(1), time.astype(np.float32)
                if emits:
                    shifts = cumulant[..., -1].imag / times[-1]
                    cumulant = cumulant.conj() + 2j * shifts[..., None] * times
                    relaxed = (energies + HBAR * shifts) / (BOLTZMANN * (self._temperature or 1))
                    populations = np.exp(relaxed.min(axis=1, keepdims=True) - relaxed)
                    populations /= populations.sum(axis=1, keepdims=True)
                exponent = cumulant + rates[..., None] * times
                size = np.exp(-exponent.real.clip(0, 40))
                lines[key] = populations, size * np.cos(exponent.imag) - 1j * (size * np.sin(exponent.imag))
            found[name] = ((strengths * lines[key][0])[:, None] @ lines[key][1])[:, 0]
            if self._common:
                found[name] *= np.exp(-np.square(self._common * time / HBAR) / 2)
        return found


class Sketch:
    """On the grids of `frozen`. Only the parameters that are `free` may leave its anchor."""

    def __init__(self, frozen: FrozenSpectra) -> None:
        self._frozen, self.widths = frozen, frozen.widths(frozen.anchor)
        self._samples = {n: _SampleSketch(sample) for n, sample in frozen.samples.items()}
        self.free = frozen.variation.of_kind("energy", "shift", "disorder")

    def _spectra(self, rows: np.ndarray) -> np.ndarray:
        frozen, responses = self._frozen, {n: sample.responses(rows) for n, sample in self._samples.items()}
        shifts = {
            n: ((rows[0] - frozen.anchor) @ sample.directions).mean() for n, sample in frozen.samples.items()
        }
        pairs = zip(frozen.readouts, frozen.grids, strict=True)
        return np.hstack([read(responses[g.sample][g.signal], shifts[g.sample]) for read, g in pairs])

    def spectra(self, values: np.ndarray) -> np.ndarray:
        return self._spectra(values[None])[0]

    def jacobian(self, values: np.ndarray, pull: np.ndarray, misfit: np.ndarray) -> np.ndarray:
        steps = _STEP * self.widths
        spectra = self._spectra(np.vstack([values, values + np.diag(steps)[self.free]]))
        jacobian = np.zeros((spectra.shape[1], len(values)))
        jacobian[:, self.free] = (spectra[1:] - spectra[0]).T / steps[self.free]
        return jacobian
