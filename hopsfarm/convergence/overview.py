"""A job's physics, and a trial of it, in words."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from hopsfarm.bath import Expansion
from hopsfarm.convergence.trial import DEFAULT_TARGET, Trial
from hopsfarm.job.plausibility import OPTICAL, nearest_neighbours
from hopsfarm.job.spec import Job
from hopsfarm.model.bath import Bath, Summary
from hopsfarm.model.correlation import Correlation
from hopsfarm.model.geometry import site_name
from hopsfarm.model.model import System
from hopsfarm.model.problem import Sampling
from hopsfarm.scales.aggregate import Scales, scales_of
from hopsfarm.scales.excitons import with_spans
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL
from hopsfarm.simulation.simulation import Simulation
from hopsfarm.task import FEWEST_FOR_TARGET, Task
from hopsfarm.units import NM_PER_CM

_MOST_BATHS, _MOST_LABELS, _STRONGEST = 8, 32, 3  # keep the overview to one screen
_MOST_SNAPSHOTS = 5_000  # which give a spread to 1%
_ALIKE = 2e-3  # couplings so close differ only by the rounding of their coordinates


def job_lines(job: Job, task: Simulation) -> list[str]:
    scales, settings = scales_of(with_spans(job)), task.settings
    system, written = job.system, job.document["system"]
    rows = _system_lines(system, scales) + _charge_lines(written.get("charges", {}))
    rows += _disorder_lines(system) + _state_lines(system, len(written.get("molecules", ())))
    lines = ["system", *(f"  {row}" for row in rows)]

    bath = job.bath
    sites = np.bincount(bath.kind_of_site, minlength=len(bath.kinds))
    for kind, summaries in enumerate(bath.summaries[:_MOST_BATHS]):
        if bath.shared and not summaries:
            continue
        places = [f"on {sites[kind]:,} of the sites"] * bool(sites[kind]) + _shared_words(bath, kind)
        name = f"bath {kind + 1}, {', and '.join(places)}" if len(bath.kinds) > 1 or bath.shared else "bath"
        lines.append(name + ("" if bath.temperature is None else f" at {bath.temperature:g} K"))
        lines += [f"  {_component(summary)}" for summary in summaries]
        lifetime = scales.baths[kind].dephasing_time
        dephasing = (
            f"dephases a site in {lifetime:.0f} fs" if math.isfinite(lifetime) else "never dephases a site"
        )
        effect = f"; {dephasing}" if sites[kind] else ", for an operator of size 1"
        lines.append(f"  reorganization energy {bath.reorganizations[kind]:.4g} cm⁻¹{effect}")
        if bath.correlation and sites[kind]:
            lines.append(f"  {_correlation_words(bath.correlation)}")
        lines += _fit_lines(task.fits[kind]) if task.fits else []
    if len(bath.kinds) > _MOST_BATHS:
        lines.append(f"and {len(bath.kinds) - _MOST_BATHS} more baths")

    lines += ["decay"] * bool(job.decay)
    for entry in job.decay[:_MOST_BATHS]:
        count = job.system.sites if entry.sites is None else len(entry.sites)
        lines.append(f"  {count:,} site{'s' * (count > 1)} with a lifetime of {entry.lifetime:g} fs")
    if pump := job.pump:
        colour = f" ({NM_PER_CM / pump.frequency:.4g} nm)" if pump.frequency > OPTICAL else ""
        lines += [
            "excitation",
            f"  a Gaussian pump at {pump.frequency:.6g} cm⁻¹{colour}, with a fwhm of {pump.fwhm:.4g} cm⁻¹",
            f"  τ = {pump.length:.3g} fs, so it is over at {pump.end:.3g} fs",
        ]
    lines.append("spectra" if job.spectra.requests or job.spectra.two_dimensional else "times")
    for name, window in settings.windows.items():
        waits = getattr(job.spectra.requests.get(name), "t2", ())
        after = f", after t2 = {', '.join(f'{t2:g}' for t2 in waits)} fs" * bool(waits)
        lines.append(f"  {name}: {window.points:,} times, {window.spacing:.3g} fs apart{after}")
    if job.kinetics:
        lines.append(f"  kinetics: {len(job.kinetics.times):,} times, up to {job.kinetics.times[-1]:g} fs")
    if request := job.spectra.two_dimensional:
        maps = settings[settings.engines[TWO_DIMENSIONAL]]
        listed = ", ".join(f"{t2:g}" for t2 in request.t2)
        lines.append(
            f"  two_dimensional: {maps.points1:,} × {maps.points:,} times, {maps.spacing:.3g} fs apart, "
            f"after t2 = {listed} fs"
        )
    return lines


def _system_lines(system: System, scales: Scales) -> list[str]:
    snapshots, first = system.snapshots, system.snapshot(0)
    energies = snapshots.energies if snapshots else system.energies
    dipoles = snapshots.dipoles[snapshots.spread_out(_MOST_SNAPSHOTS)] if snapshots else system.dipoles
    rows = [
        f"{system.sites:,} site{'s' * (system.sites > 1)}, with energies of {_span(energies)} cm⁻¹",
        f"dipoles of size {_span(np.linalg.norm(dipoles, axis=-1), '.3g')}",
    ]
    if system.magnetic_dipoles is not None:
        rows.append(
            f"magnetic dipoles of size {_span(np.linalg.norm(system.magnetic_dipoles, axis=1), '.3g')}"
        )
    if system.labels:
        shown = ", ".join(f"{n}={label}" for n, label in enumerate(system.labels[:_MOST_LABELS], 1))
        rows[1:1] = textwrap.wrap(
            f"sites: {shown}" + ", …" * (system.sites > _MOST_LABELS),
            100,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
    if snapshots:
        spread = _span(energies[snapshots.spread_out(_MOST_SNAPSHOTS)].std(axis=0), ".3g")
        rows.append(f"{len(snapshots):,} snapshots, in which the energies have σ = {spread} cm⁻¹")
    where = " in the first snapshot" * bool(snapshots)
    if first.positions is not None and system.sites > 1:
        rows.append(
            f"nearest neighbours {_span(nearest_neighbours(first.positions)[0], '.3g')} Å apart{where}"
        )
    if pairs := first.couplings.nnz // 2:
        rows.append(
            f"{pairs:,} coupling{'s' * (pairs > 1)} of {_span(first.couplings.data, '.4g')} cm⁻¹{where}"
        )
        rows += _strongest_lines(first)
    if system.couplings.nnz:
        rows.append(f"exciton states from about {scales.lowest:.0f} to {scales.highest:.0f} cm⁻¹")
    return rows


def _charge_lines(kinds: Mapping[str, Any]) -> list[str]:
    return [
        f"{kind['atoms']} charges of {name} give {_span(np.array(kind['dipole']), '.3g')} D, at "
        f"{_span(np.array(kind['angle']), '.1f')}° to {' → '.join(kind['axis'])}; rescaled to "
        f"{kind['rescaled']:g} D"
        for name, kind in kinds.items()
    ]


def _disorder_lines(system: System) -> list[str]:
    disorder, rows = system.energy_disorder, []
    if disorder.own.any():
        rows.append(f"disorder with σ = {_span(disorder.own, '.4g')} cm⁻¹")
    if disorder.correlation:
        rows[-1] += f", {_correlation_words(disorder.correlation)}"
    if disorder.common:
        rows.append(f"a shift of all sites at once with σ = {disorder.common:.4g} cm⁻¹")
    if system.coupling_disorder:
        rows.append(f"disorder of each coupling with σ = {system.coupling_disorder:.4g} cm⁻¹")
    return rows


def _correlation_words(correlation: Correlation) -> str:
    if (matrix := correlation.matrix) is None:
        return f"correlated between sites over {correlation.length:g} Å"
    between = matrix[np.triu_indices(len(matrix), 1)]
    return f"correlated between sites by {_span(between, 'z.2g')}" if between.size else "on its one site"


def _state_lines(system: System, molecules: int) -> list[str]:
    rows = []
    if system.exclusive is not None:
        states, pairs = np.count_nonzero(np.diff(system.exclusive.indptr)), system.exclusive.nnz // 2
        rows.append(
            f"{states:,} sites are states of {_counted(molecules, 'molecule')}, so {_counted(pairs, 'pair')} "
            "cannot be excited together"
        )
    if system.second_level is not None:
        below, ratio = (_span(column, ".4g") for column in system.second_level.T)
        rows.append(f"second levels {below} cm⁻¹ below twice the energy, with {ratio} times the dipole")
    return rows


def _shared_words(bath: Bath, kind: int) -> list[str]:
    """The baths of this kind that are no site's own, by what they move."""
    if not (shared := bath.shared):
        return []
    row, column, number, _ = shared.elements.where(shared.kind_of_bath[shared.elements.bath] == kind)
    if not len(row):
        return []
    counts = (len(np.unique(row[row == column])), "site"), (_pairs(row, column, shared.sites), "coupling")
    moved = " and ".join(_counted(count, what) for count, what in counts if count)
    baths = len(np.unique(number))
    return [f"shared by {moved}" if baths == 1 else f"as {baths:,} independent ones on {moved}"]


def _pairs(row: np.ndarray, column: np.ndarray, sites: int) -> int:
    return len(np.unique((row.astype(np.int64) * sites + column)[row < column]))


def _counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'s' * (count != 1)}"


def _strongest_lines(system: System) -> list[str]:
    """One pair for each of the largest sizes, since a symmetric complex repeats them."""
    couplings, sizes = system.couplings, abs(system.couplings.data)
    rows: list[str] = []
    while len(rows) < _STRONGEST and (size := sizes[at := sizes.argmax()]):
        alike = sizes >= size * (1 - _ALIKE)
        i, j = sorted((int(couplings.indptr.searchsorted(at, side="right")) - 1, int(couplings.indices[at])))
        pair = " and ".join(site_name(system.labels, site) for site in (i, j))
        row = f"  {couplings.data[at]:.4g} cm⁻¹ between sites {pair}"
        if system.positions is not None:
            row += f", {np.linalg.norm(system.positions[i] - system.positions[j]):.3g} Å apart"
        more = int(alike.sum()) // 2 - 1
        rows.append(row + f", and {more:,} more of this size" * (more > 0))
        sizes[alike] = 0
    return rows


def _span(values: np.ndarray, form: str = ".6g") -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def _component(summary: Summary) -> str:
    huang_rhys = "" if summary.huang_rhys is None else f", S = {summary.huang_rhys:.4g}"
    return f"{summary.words}: λ = {summary.reorganization:z.4g} cm⁻¹{huang_rhys}"


def _fit_lines(fit: Expansion) -> list[str]:
    return [
        f"  fit, with an estimated bias of {fit.error:.2%}:",
        *(f"    g = {g:z.5g} cm⁻², γ = {rate:z.5g} cm⁻¹" for g, rate in zip(fit.g, fit.gamma, strict=True)),
        *[f"    a Markov rate of {fit.markov:.3g} cm⁻¹"] * bool(fit.markov),
        *["    and the rest as classical noise"] * fit.split,
    ]


def trial_lines(trial: Trial, task: Task, sampling: Sampling) -> list[str]:
    pace = trial.pace
    memory = f"  memory: about {trial.memory / 1e9:.2g} GB for each process"
    if not trial.trajectories:
        least = pace.for_count(task, sampling.trajectories).core_hours
        spent = pace.seconds + pace.ranking_seconds
        return [
            f"trial: no trajectory ended within {spent:.2g} s; try a longer --trial",
            f"  {sampling.trajectories:,} trajectories take more than {least:.2g} core-hours",
            memory + ", or more",
        ]
    lines = [
        f"trial of {trial.trajectories:,} trajector{'y' if trial.trajectories == 1 else 'ies'}",
        f"  each: {pace.seconds:.2g} s of CPU time",
        f"  basis: {trial.sites:.1f} sites and {trial.auxiliaries:,.0f} auxiliaries, on average"
        if trial.auxiliaries != 1
        else f"  basis: {trial.sites:.1f} sites on average, and no auxiliaries",
        memory,
    ]
    for_target = pace.for_error(task, sampling.target_error or DEFAULT_TARGET)
    if for_target and sampling.target_error and for_target.trajectories < FEWEST_FOR_TARGET:
        for_target = pace.for_count(task, FEWEST_FOR_TARGET)
    if not sampling.target_error:
        lines.append(f"  this job's {pace.for_count(task, sampling.trajectories)}")
    elif for_target is None or for_target.trajectories > sampling.trajectories:
        lines.append(f"  this job's cap of {pace.for_count(task, sampling.trajectories)}")
    return [*lines, f"  {for_target or 'too few trajectories to foresee the error; try a longer --trial'}"]
