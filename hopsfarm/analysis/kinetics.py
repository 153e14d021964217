"""The numbers and the tables of a `kinetics`: its domains, rates, yields and lifetimes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.emission_decay import Emission, never_decays
from hopsfarm.analysis.histories import History, history_columns
from hopsfarm.analysis.resampling import Jackknife, Measured
from hopsfarm.analysis.transport import Trap
from hopsfarm.errors import InputError
from hopsfarm.propagation.master import LEAST_LOSS
from hopsfarm.results.result import Result
from hopsfarm.signals import kinetics as names
from hopsfarm.signals.dynamics import POPULATION

Columns = dict[str, np.ndarray]

_MOST_ROWS, _MOST_SITES = 12, 8  # of domains and of rates, and sites of a domain: one screen
_CLEAR = 3  # standard errors, by which a rate or a yield must exceed zero to get a time


@dataclass(frozen=True)
class Domain:
    number: int
    sites: tuple[int, ...]
    free_energy: Measured  # cm⁻¹
    fullest: Measured  # its largest population
    last: Measured  # its population at the last time


@dataclass(frozen=True)
class Rate:
    donor: int
    acceptor: int
    rate: Measured  # fs⁻¹
    time: Measured  # fs; one over it


@dataclass(frozen=True)
class Component:
    """Of the global fit of the emission."""

    lifetime: Measured | None  # fs; None outlasts the stored times
    amplitude: Measured  # over all frequencies, as a share of the emission at the first time


@dataclass(frozen=True)
class KineticsAnalysis:
    """The `domains`, `rates`, `traps`, `quantum_yield`, `fluorescence_yield`, `lifetime` and `components`.

    Yields and times are over all time, whatever the last stored one is.
    """

    t_max: float  # fs
    domains: tuple[Domain, ...]
    rates: tuple[Rate, ...]  # those that stand out of their noise, fastest first
    traps: tuple[Trap, ...]  # for each entry of `decay`
    quantum_yield: Measured | None  # of trapping: by the entries that name some sites
    fluorescence_yield: Measured | None  # by the entries for all sites, so relative to that with no trap
    lifetime: Measured | None  # fs; the mean, of the excitation
    components: tuple[Component, ...]
    misfit: float  # the largest residual of their fit, over the peak


def require_kinetics(result: Result) -> None:
    if names.RATE not in result.series:
        raise InputError(f"{result.path} holds no kinetics: a job asks for it in a section of that name")
    if not result.trajectories:
        raise InputError(f"{result.path} holds no trajectories yet")


def standing_in(kind: str, result: Result) -> str:
    """The kind of picture or table that shows the kinetics, where the result has nothing else for `kind`."""
    others = {} if POPULATION in result.series else {"populations": "domains"}
    others |= {} if "fluorescence" in result.signals else {"kinetics": "decay", "streak": "emission"}
    return others.get(kind, kind) if names.RATE in result.series else kind


def sites_of(result: Result) -> list[tuple[int, ...]]:
    """Of each domain, from 1."""
    owner = result.series[names.RATE].coordinates["domain_of_site"].values
    return [tuple((np.flatnonzero(owner == n + 1) + 1).tolist()) for n in range(owner.max())]


def domain_histories(result: Result, name: str, most: int | None = None) -> list[History]:
    """The rows of the populations or of what is trapped: all, or those that get fullest."""
    if (series := result.series.get(name)) is None:
        return []
    time, word = series.coordinates["time"].values, "trap" if name == names.DOMAIN_TRAPPED else "domain"
    return [
        History(f"{word} {row + 1}", "", time, series.value[row], series.error[row], series.blocks[:, row])
        for row in np.sort(np.argsort(-series.value.max(axis=1), kind="stable")[:most])
    ]


def analyze_kinetics(result: Result) -> KineticsAnalysis | None:
    if names.RATE not in result.series:
        return None
    jackknife, series, emission = Jackknife(result.block_sizes), result.series, Emission(result)

    def stored(name: str, *place: int) -> Measured:
        return Measured.of(series[name].value[place], series[name].error[place])

    population, rate = series[names.DOMAIN_POPULATION], series[names.RATE]
    domains = tuple(
        Domain(
            d + 1,
            sites,
            stored(names.FREE_ENERGY, d),
            *(stored(names.DOMAIN_POPULATION, d, at) for at in (population.value[d].argmax(), -1)),
        )
        for d, sites in enumerate(sites_of(result))
    )
    clear = np.argwhere(rate.value > np.maximum(_CLEAR * np.nan_to_num(rate.error), LEAST_LOSS)).tolist()
    rates = tuple(
        Rate(a + 1, b + 1, stored(names.RATE, a, b), Measured.of(1 / k, rate.error[a, b] / k**2))
        for k, a, b in sorted(((rate.value[a, b], a, b) for a, b in clear), reverse=True)
    )
    decays = emission.decays()
    at_first = emission.total(jackknife.replicas(series[names.EMISSION].blocks[:, 0]))
    amplitudes = emission.total(decays.spectra).T / np.where(at_first, at_first, 1)
    components = tuple(map(Component, decays.lifetimes, map(jackknife.measured, amplitudes)))
    t_max = float(population.coordinates["time"].values[-1])
    return KineticsAnalysis(t_max, domains, rates, *_yields(result, jackknife), components, decays.misfit)


def _yields(
    result: Result, jackknife: Jackknife
) -> tuple[tuple[Trap, ...], Measured | None, Measured | None, Measured | None]:
    if names.YIELD not in result.series:
        return (), None, None, None
    yields, moments, (lifetime,) = (
        jackknife.replicas(result.series[name].blocks).T
        for name in (names.YIELD, names.YIELD_MOMENT, names.LIFETIME)
    )
    traps = []
    for number, (own, moment) in enumerate(zip(yields, moments, strict=True), 1):
        arrives = jackknife.stands_out(own, _CLEAR) and (own > 0).all()
        traps.append(
            Trap(
                f"trap {number}",
                jackknife.measured(own),
                jackknife.measured(moment / own) if arrives else None,
            )
        )
    everywhere = np.array([entry["sites"] == "all" for entry in result.job["system"]["decay"]])
    trapping, emitting = (
        jackknife.measured(yields[own].sum(axis=0)) if own.any() else None
        for own in (~everywhere, everywhere)
    )
    return (
        tuple(traps),
        trapping,
        emitting,
        None if never_decays(result) else jackknife.measured(lifetime),
    )


def kinetics_sections(found: KineticsAnalysis) -> Iterator[tuple[str, list[tuple[str, ...]]]]:
    """Titles, each with the rows of its table."""
    fullest = sorted(found.domains, key=lambda domain: -domain.fullest.value)[:_MOST_ROWS]
    some = f", the {_MOST_ROWS} fullest of {len(found.domains)}" * (len(found.domains) > _MOST_ROWS)
    rows: list[tuple[str, ...]] = [
        ("", "free energy", "largest population", f"at {found.t_max:g} fs", "sites")
    ]
    for d in sorted(fullest, key=lambda domain: domain.number):
        sites = ", ".join(map(str, d.sites[:_MOST_SITES])) + ", …" * (len(d.sites) > _MOST_SITES)
        rows.append((f"domain {d.number}", str(d.free_energy), str(d.fullest), str(d.last), sites))
    yield f"kinetics: the domains{some}", rows
    if found.rates:
        some = f", the {_MOST_ROWS} fastest" * (len(found.rates) > _MOST_ROWS)
        rows = [(f"{r.donor} → {r.acceptor}", f"{r.time} fs") for r in found.rates[:_MOST_ROWS]]
        yield f"transfer times: one over the mean rates{some}", rows
    if found.traps:
        yield "yields, over all time", list(_yield_rows(found))
    if found.components:
        rows = [
            (f"{c.lifetime} fs" if c.lifetime else "lasting", f"amplitude {c.amplitude}")
            for c in found.components
        ]
        yield f"lifetimes of the emission: a global fit, within {found.misfit:.1%} of the peak", rows


def _yield_rows(found: KineticsAnalysis) -> Iterator[tuple[str, ...]]:
    for trap in found.traps:
        when = f"mean trapping time {trap.mean_time} fs" if trap.mean_time else "too little for a mean time"
        yield f"yield of {trap.name}", str(trap.trapped), when
    if found.quantum_yield:
        yield "quantum yield of trapping", str(found.quantum_yield)
    if found.quantum_yield and found.fluorescence_yield:
        yield "quantum yield of fluorescence", str(found.fluorescence_yield), "of that with no trap"
    yield "mean lifetime", f"{found.lifetime} fs" if found.lifetime else "none: a part never decays"


# Tables.


def _domain_columns(result: Result, *_: object) -> Columns:
    both = names.DOMAIN_POPULATION, names.DOMAIN_TRAPPED
    return history_columns([row for name in both for row in domain_histories(result, name)], "time (fs)")


def _rate_columns(result: Result, *_: object) -> Columns:
    rate = result.series[names.RATE]
    pairs = np.nonzero(1 - np.eye(len(rate.value)))
    columns = {"from domain": pairs[0] + 1, "to domain": pairs[1] + 1}
    return columns | {"rate (fs-1)": rate.value[pairs], "rate error (fs-1)": rate.error[pairs]}


def _decay_columns(result: Result, axis: Axis, normalize: bool, at: Sequence[float] | None) -> Columns:
    return history_columns(Emission(result, axis).histories(at, normalize), "time (fs)")


def _emission_columns(result: Result, axis: Axis, normalize: bool, _: object) -> Columns:
    emission = Emission(result, axis)
    return _along(
        emission, [f"emission at {time:g} fs" for time in emission.time], *emission.spectra(), normalize
    )


def decay_spectra(emission: Emission) -> tuple[list[Measured | None], np.ndarray, np.ndarray]:
    """Their lifetimes, and they and their errors on the fine frequencies."""
    decays = emission.decays()
    if not decays.lifetimes:
        raise InputError(
            "no lifetime can be fitted to this emission: store more times, or run more trajectories"
        )
    errors = emission.refined_error(emission.jackknife.error(decays.spectra))
    return decays.lifetimes, emission.refined(decays.spectra[0]), errors


def _das_columns(result: Result, axis: Axis, normalize: bool, _: object) -> Columns:
    emission = Emission(result, axis)
    lifetimes, spectra, errors = decay_spectra(emission)
    titles = [f"{own.value:.4g} fs" if own else "lasting" for own in lifetimes]
    return _along(
        emission, [f"component {n}: {t}" for n, t in enumerate(titles, 1)], spectra, errors, normalize
    )


def _along(
    emission: Emission, titles: list[str], spectra: np.ndarray, errors: np.ndarray, normalize: bool
) -> Columns:
    """All share one scale."""
    emission.limits()  # refuses a spectrum that this axis cannot show
    along = emission.axis(emission.frequency)
    order = np.argsort(along)[: np.isfinite(along).sum()]
    scale, units = (abs(spectra).max() or 1.0, "normalised") if normalize else (1.0, emission.units)
    columns = {emission.axis.label: along[order]}
    for title, spectrum, error in zip(
        titles, spectra[:, order] / scale, errors[:, order] / scale, strict=True
    ):
        columns |= {f"{title} ({units})": spectrum, f"{title} error ({units})": error}
    return columns


SPECTRAL_KINDS = "decay", "emission", "das"  # those that heed an axis
KINETICS_TABLES: dict[str, Callable[[Result, Axis, bool, Sequence[float] | None], Columns]] = {
    "domains": _domain_columns,
    "rates": _rate_columns,
    "decay": _decay_columns,
    "emission": _emission_columns,
    "das": _das_columns,
}
