"""From line shapes to absolute units, for the whole system, with its dipoles in debye.

They are the dipoles in the medium, so any correction for the local field is already in them.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.constants import Avogadro, c, epsilon_0, h

from hopsfarm.analysis.resampling import Jackknife
from hopsfarm.errors import InputError
from hopsfarm.job import restore_job
from hopsfarm.results.result import Result
from hopsfarm.results.transform import Transform
from hopsfarm.signals import KINDS
from hopsfarm.signals.absorption import ABSORPTION
from hopsfarm.signals.kind import Kind, dipole_operator
from hopsfarm.units import HBAR

_DEBYE = 1e-21 / c  # C m
# Of 1 D² in vacuum: ∫ ε dω/ω in M⁻¹cm⁻¹, and Einstein's A over ω³ in ns⁻¹cm³.
_EXTINCTION = 2 * math.pi**2 * _DEBYE**2 / (3 * epsilon_0 * h * c) * 10 * Avogadro / math.log(10)
_EINSTEIN = 16 * math.pi**3 * _DEBYE**2 / (3 * epsilon_0 * h) * 1e-3
_CM_PER_ANGSTROM = 1e-8
_POINTS_IN_A_PUMP = 8  # frequencies within its width, which sum a Gaussian to all digits
_CLEAR = 5  # standard errors; a less certain divisor would make the errors of a ratio meaningless


def absolute_scale(kind: Kind, refractive_index: float) -> float:
    """Times ω to the kind's power, it turns a spectrum into M⁻¹cm⁻¹, or into photons a ns and a cm⁻¹."""
    area = math.pi * HBAR  # of a spectrum whose response starts at 1
    if kind.strength_power:
        # Δε is 4R/D of ε. The rotational strength R holds the wave number in the medium, so n cancels.
        return 4 * _EXTINCTION * (math.pi / 2 * _CM_PER_ANGSTROM) / area
    # An isotropic response has a third of the dipole strength D.
    return 3 * (_EINSTEIN * refractive_index if kind.emits else _EXTINCTION / refractive_index) / area


def excitations(result: Result, kind: Kind) -> np.ndarray:
    """(B,) block means of the population that the pump leaves, on the scale of this kind's response."""
    job = restore_job(result.job, result.tables)
    polarization, system = job.spectra.polarization, job.system
    refusal = f"--absolute: {kind.name} is given for each excitation"
    if not job.pump:
        dipoles = system.snapshots.dipoles if system.snapshots else system.dipoles[None]
        field = polarization.excite if polarization and kind.polarized else None
        sources, detectors = dipole_operator(dipoles.reshape(-1, 3), field)
        blocks = np.full(len(result.block_sizes), (sources * detectors).sum().real / len(dipoles))
    elif ABSORPTION not in result.signals or polarization and not kind.polarized:
        raise InputError(
            f"{refusal}, and how many a pump of one colour makes follows from the absorption: "
            f"add spectra.absorption to the job{', with isotropic polarization' * (not kind.polarized)}"
        )
    else:
        absorption = result.signals[ABSORPTION]
        transform = Transform(
            replace(absorption, window="none", resolution=job.pump.fwhm / _POINTS_IN_A_PUMP)
        )
        frequency = transform.frequency
        overlap = transform(absorption.blocks) @ job.pump.spectrum(frequency)
        blocks = overlap * (frequency[1] - frequency[0]) / (math.pi * HBAR)
    jackknife = Jackknife(result.block_sizes)
    if not jackknife.stands_out(jackknife.replicas(blocks), _CLEAR):
        raise InputError(f"{refusal}, but the pump excites too little to tell from the noise")
    return blocks


def absolute_note(result: Result, refractive_index: float) -> str:
    pumped = any(KINDS[name].waits for name in result.signals if name in KINDS)
    return (
        f"absolute units are for the whole system of {result.job['system']['sites']:,} sites"
        f"{', and after a pump for each excitation' * pumped}, with the dipoles in debye, "
        f"at a refractive index of {refractive_index:g}"
    ).replace("of 1 sites", "of one site")
