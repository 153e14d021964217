"""Which pigment makes which band: the eigenstates of H, averaged over the disorder by their rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hopsfarm import limits
from hopsfarm.analysis.resampling import Measured
from hopsfarm.job import restore_job
from hopsfarm.model.model import Model
from hopsfarm.results.result import Result
from hopsfarm.signals import KINDS
from hopsfarm.signals.kind import Request
from hopsfarm.tables.text import naming

EXCITON_TITLE = "excitons, averaged over the disorder"

_MOST_REALISATIONS, _FEWEST = 1000, 2  # the first give a share to about 0.01
_WORK = 2e8  # sites³ of all realisations, or about half a second
_MOST_ROWS, _MOST_SITES, _LEAST_SHARE = 32, 4, 0.1  # in a table for people


@dataclass(frozen=True)
class Exciton:
    """The k-th lowest eigenstate of each realisation of the disorder.

    Attributes:
        energy: Vertical, in cm⁻¹.
        zero_phonon: That less its sites' reorganization energies, which is about where its sharp line lies.
        spread: The standard deviation of its energy.
        dipole_strength: \\|μ\\|², in the square of the dipoles' unit.
        rotational_strength: Σ cₘcₙ (Rₘ − Rₙ)·(μₘ × μₙ) and the magnetic dipoles' part, as in the circular
            dichroism; None without either.
        shares: The mean of c² on each site.
    """

    energy: Measured
    zero_phonon: float
    spread: float
    dipole_strength: Measured
    rotational_strength: Measured | None
    shares: tuple[float, ...]


class Averages(NamedTuple):
    """Rows of the energy, and the dipole and rotational strengths."""

    mean: np.ndarray  # (3, N)
    error: np.ndarray
    spread: np.ndarray  # (N,) of the energy
    zero_phonon: np.ndarray
    shares: np.ndarray  # (excitons, sites)
    model: Model


def _strength(signal: str, model: Model, states: np.ndarray) -> np.ndarray:
    pigments = model.system.pigments
    if KINDS[signal].needs_positions and pigments.positions is None and pigments.magnetic_dipoles is None:
        return np.full(model.sites, np.nan)
    sources, detectors = KINDS[signal].measure(pigments, Request(None), None)
    return ((states.T @ detectors) * (states.T @ sources)).sum(axis=1).real


def exciton_averages(result: Result) -> Averages:
    """They follow from the job, and use none of the trajectories."""
    with naming("excitons"):
        advice = "each involves every site, so take a part of the system"
        limits.require_within(result.job["system"]["sites"], limits.ANALYSED_SITES, "sites", advice)
    model, random, rows = restore_job(result.job, result.tables).model, np.random.default_rng(0), []
    count = int(np.clip(_WORK / model.sites**3, _FEWEST, _MOST_REALISATIONS))
    models, shares = model.some_snapshots(count), np.zeros((model.sites, model.sites))
    disordered = bool(model.system.disorder.any())
    count = count // len(models) * len(models) if disordered else len(models)
    for number in range(count):
        own = models[number % len(models)]
        energies, states = own.excitons(random.standard_normal(model.sites))
        strengths = 3 * _strength("absorption", own, states), _strength("circular_dichroism", own, states)
        rows.append([energies, *strengths])
        shares += states.T**2 / count
    mean, spread = np.mean(rows, axis=0), np.std(rows, axis=0)
    zero_phonon = mean[0] - shares @ model.bath.reorganizations[model.bath.kind_of_site]
    return Averages(mean, spread / max(count - 1, 1) ** 0.5, spread[0], zero_phonon, shares, model)


def excitons(result: Result) -> tuple[Exciton, ...]:
    found, listed = exciton_averages(result), []
    for k, shares in enumerate(found.shares.round(5).tolist()):
        energy, dipole, rotational = map(Measured.of, found.mean[:, k], found.error[:, k])
        chiral = rotational if np.isfinite(rotational.value) else None
        listed.append(
            Exciton(
                energy, float(found.zero_phonon[k]), float(found.spread[k]), dipole, chiral, tuple(shares)
            )
        )
    return tuple(listed)


def exciton_rows(listed: Sequence[Exciton]) -> list[tuple[str, ...]]:
    """Headings first. Of many, the brightest."""
    brightest = sorted(range(len(listed)), key=lambda k: -listed[k].dipole_strength.value)[:_MOST_ROWS]
    first = "exciton" if len(listed) <= _MOST_ROWS else "brightest"
    rows: list[tuple[str, ...]] = [
        (first, "energy", "zero-phonon", "dipole strength", "rotational strength", "sites")
    ]
    for k in sorted(brightest):
        own, shares = listed[k], np.array(listed[k].shares)
        sites = np.argsort(-shares, kind="stable")[:_MOST_SITES]
        words = [f"{n + 1} ({shares[n]:.0%})" for n in sites if shares[n] >= min(_LEAST_SHARE, shares.max())]
        numbers = own.energy, f"{own.zero_phonon:.0f}", own.dipole_strength, own.rotational_strength or "-"
        rows.append((str(k + 1), *map(str, numbers), ", ".join(words)))
    return rows


def exciton_columns(result: Result) -> dict[str, np.ndarray]:
    """A row for each exciton."""
    found = exciton_averages(result)
    columns = {"exciton": np.arange(1, found.model.sites + 1)}
    headings = "energy{} (cm-1)", "dipole strength{} (dipole^2)", "rotational strength{} (angstrom dipole^2)"
    for heading, mean, error in zip(headings, found.mean, found.error, strict=True):
        if np.isfinite(mean).all():
            columns |= {heading.format(""): mean, heading.format(" error"): error}
    columns |= {"zero-phonon energy (cm-1)": found.zero_phonon, "spread of the energy (cm-1)": found.spread}
    names = found.model.system.labels or [f"site {n + 1}" for n in range(found.model.sites)]
    return columns | {f"share of {name}": shares for name, shares in zip(names, found.shares.T, strict=True)}
