"""A Job from its canonical document and tables."""

import json
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array, triu

from hopsfarm.errors import InputError
from hopsfarm.job import spec
from hopsfarm.job.bath.forms import build, scaled
from hopsfarm.job.bath.operators import restore_operators
from hopsfarm.job.correlation import restore_correlation
from hopsfarm.job.document import (
    dynamics_warnings,
    from_json,
    per_site_array,
    restore_decay,
    restore_dynamics,
)
from hopsfarm.job.kinetics import kinetics_warnings, restore_kinetics
from hopsfarm.job.plausibility import input_warnings
from hopsfarm.job.system.states import restore_states
from hopsfarm.model import geometry
from hopsfarm.model.bath import Bath, Component, Summary
from hopsfarm.model.model import Model, System, Traps
from hopsfarm.model.problem import Adaptive, Hops, Neighbors, Sampling, Spectra, Strongest
from hopsfarm.model.pump import Pump
from hopsfarm.model.snapshots import Snapshots
from hopsfarm.signals import KINDS
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.signals.kind import Polarization, Request
from hopsfarm.signals.pump_probe import PUMP_PROBE, Probed
from hopsfarm.signals.two_dimensional import TwoDimensional
from hopsfarm.tables.text import naming
from hopsfarm.units import BOLTZMANN

Document = Mapping[str, Any]
Tables = Mapping[str, np.ndarray]

# cm⁻¹. These only tell which sites are near: the variance over λ of a cold bath, and a strong coupling.
_TYPICAL_MODE, _ONE_MOLECULE = 200.0, 300.0


def restore_job(document: Document, tables: Tables) -> spec.Job:
    """The job that `Job.document` and `Job.tables` were taken from. No file is read."""
    own_document, own_tables = json.loads(json.dumps(document)), dict(tables)
    try:
        system = _system(own_document["system"], own_tables)
        bath = _bath(own_document["bath"], own_tables, system)
        if bath.shared or system.exclusive is not None:
            system = _tied(system, bath)
        if own_document["system"].get("energies_are") == "zero_phonon":
            system = _vertical(system, bath)
        spectra = _spectra(own_document["spectra"])
        sampling, hops = _sampling(own_document["sampling"]), _hops(own_document["hops"])
        dynamics, decay = restore_dynamics(own_document), restore_decay(own_document["system"])
        kinetics = restore_kinetics(own_document, system)
    except KeyError as error:
        raise InputError(f"the stored job lacks {error}") from None
    warnings = (*input_warnings(own_document, system, bath, spectra), *dynamics_warnings(dynamics, decay))
    warnings += tuple(kinetics_warnings(kinetics))
    problem = Model(system, bath, Traps.of(decay, system.sites)), spectra, sampling, hops, dynamics
    pump = Pump(**own_document["excitation"]) if "excitation" in own_document else None
    stored: dict[str, Any] = {"document": own_document, "tables": own_tables}
    return spec.Job(*problem, kinetics=kinetics, pump=pump, **stored, warnings=warnings, decay=decay)


@dataclass(frozen=True, eq=False)
class _PickledAsRecipe:
    """Pickles as the call that built it, so a long chain travels as its three parameters."""

    # dataclasses.replace leaves this behind, so an altered copy pickles in full.
    recipe: tuple[Callable[..., Any], tuple[Any, ...]] | None = field(default=None, init=False, repr=False)

    def built_by(self, function: Callable[..., Any], *arguments: Any) -> Any:
        object.__setattr__(self, "recipe", (function, arguments))
        return self

    def __reduce_ex__(self, protocol: Any) -> Any:
        # Protocol 5 lets the processes of a host share the arrays, which beats building them in each.
        return (protocol < 5 and self.recipe) or super().__reduce_ex__(protocol)


@dataclass(frozen=True, eq=False)
class _System(_PickledAsRecipe, System):
    pass


@dataclass(frozen=True, eq=False)
class _Bath(_PickledAsRecipe, Bath):
    pass


def _system(system: Document, tables: Tables) -> System:
    sites, labels = system["sites"], tuple(system.get("labels", ()))
    dipoles = per_site_array(system["dipoles"], tables, sites)
    positions = tables[system["positions"]] if "positions" in system else None
    diagonal = system["energies"] if "energies" in system else system["hamiltonian"]["diagonal"]
    energies, disorder = (per_site_array(value, tables, sites) for value in (diagonal, system["disorder"]))
    magnetic = system.get("magnetic_dipoles")
    magnetic = None if magnetic is None else per_site_array(magnetic, tables, sites)
    with naming("system.point_dipoles") if "point_dipoles" in system else nullcontext():
        if system.get("snapshots"):
            snapshots = _snapshots(system, tables, energies, dipoles, positions)
            energies, dipoles = snapshots.energies.mean(axis=0), snapshots.typical_dipoles()
            couplings = snapshots.typical_couplings()
            positions = None if snapshots.positions is None else snapshots.positions[0]
            if magnetic is not None and magnetic.ndim == 3:
                snapshots, magnetic = replace(snapshots, magnetic_dipoles=magnetic), magnetic[0]
        else:
            snapshots, couplings = None, _couplings(system, tables, dipoles)
    common = system.get("disorder.common", 0.0)
    disorder = np.hypot(disorder, common) if common else disorder
    correlation = restore_correlation(system.get("disorder.correlation"), tables)
    if correlation and correlation.length:  # so that all snapshots have one common mode
        correlation = replace(correlation, positions=positions)
    more: dict[str, Any] = restore_states(system, tables, energies) | {
        "common_disorder": common,
        "disorder_correlation": correlation,
        "coupling_disorder": system.get("disorder.couplings", 0.0),
        "magnetic_dipoles": magnetic,
    }
    built = _System(energies, couplings, dipoles, positions, disorder, snapshots, labels, **more)
    return built.built_by(_system, system, tables)


def _couplings(system: Document, tables: Tables, dipoles: np.ndarray) -> csr_array:
    sites = system["sites"]
    if chain := system.get("chain"):
        return geometry.lattice_couplings([sites], [chain["coupling"]], [chain["periodic"]])
    if lattice := system.get("lattice"):
        return geometry.lattice_couplings(**lattice)
    if matrix := system.get("hamiltonian"):
        return geometry.symmetric_matrix(sites, tables[matrix["pairs"]] - 1, tables[matrix["couplings"]])
    positions, labels = tables[system["positions"]], system.get("labels", ())
    return geometry.dipole_couplings(dipoles, positions, **system["point_dipoles"], labels=labels)


def _snapshots(
    system: Document, tables: Tables, energies: np.ndarray, dipoles: np.ndarray, positions: np.ndarray | None
) -> Snapshots:
    sites = system["snapshots"], energies, dipoles, positions
    if matrix := system.get("hamiltonian"):
        return Snapshots.of(*sites, tables[matrix["pairs"]] - 1, tables[matrix["couplings"]])
    keys = system.get("point_dipoles")
    if keys and positions is not None and 3 in (dipoles.ndim, positions.ndim):
        places = np.broadcast_to(positions, (system["snapshots"], system["sites"], 3))
        return Snapshots.of(*sites, geometry.moving_pairs(places, keys["cutoff"]), None, **keys)
    fixed = triu(_couplings(system, tables, dipoles), format="coo")
    return Snapshots.of(*sites, np.column_stack([fixed.row, fixed.col]), fixed.data)


def _bath(bath: Document, tables: Tables, system: System) -> Bath:
    sites = system.sites
    kinds: list[tuple[Component, ...]] = []
    summaries: list[tuple[Summary, ...]] = []
    numbers: dict[str, int] = {}

    def kind(components: list[Document], factor: float = 1.0) -> int:
        number = numbers.setdefault(json.dumps([components, factor], sort_keys=True), len(kinds))
        if number == len(kinds):
            forms = [scaled(build(component, tables), factor) for component in components]
            kinds.append(tuple(component for form in forms for component in form.components))
            summaries.append(tuple(form.summary for form in forms))
        return number

    if sum(len(override["sites"]) for override in bath["overrides"]) < sites:
        kind(bath["components"])
    kind_of_site = np.zeros(sites, np.int32) if bath["overrides"] else np.broadcast_to(np.int32(0), sites)
    for override in bath["overrides"]:
        kind_of_site[np.array(override["sites"]) - 1] = kind(override["components"])
    if (correlation := restore_correlation(bath.get("correlation"), tables)) and (
        len(kinds) > 1 or not kinds[0]
    ):
        fault = "bath.overrides makes them differ" if len(kinds) > 1 else "bath.components is empty"
        raise InputError(
            f"bath.correlation: it is between the sites' own baths, which must be alike, but {fault}. Give "
            "what they have in common as bath.shared"
        )
    shared = restore_operators(bath, system.couplings, kind)
    own = bath["temperature"], tuple(kinds), kind_of_site, bath["tolerance"], tuple(summaries)
    return _Bath(*own, shared, correlation).built_by(_bath, bath, tables, system)


def _tied(system: System, bath: Bath) -> System:
    """A bath on a coupling ties two sites as its fluctuation does, roughly. So does being one molecule."""
    squares = (
        csr_array((system.sites,) * 2) if system.exclusive is None else system.exclusive * _ONE_MOLECULE**2
    )
    if bath.shared:
        thermal = max(2 * BOLTZMANN * (bath.temperature or 0), _TYPICAL_MODE)
        squares = squares + bath.shared.squares(abs(bath.reorganizations) * thermal + 1)
    ties = triu(squares, 1).sqrt()
    tied = replace(system, ties=csr_array(ties + ties.T) if ties.nnz else None)
    return tied.built_by(_tied, system, bath)  # type: ignore[attr-defined]


def _vertical(system: System, bath: Bath) -> System:
    """From zero-phonon energies."""
    shift = bath.felt(bath.reorganizations)
    snapshots = (
        replace(system.snapshots, energies=system.snapshots.energies + shift) if system.snapshots else None
    )
    vertical = replace(system, energies=system.energies + shift, snapshots=snapshots)
    return vertical.built_by(_vertical, system, bath)  # type: ignore[attr-defined]


def _request(name: str, values: Document) -> Request:
    readers: dict[str, Callable[[Any], Any]] = {"axis": from_json, "regions": _clusters}
    readers |= dict.fromkeys(("t2", "pulses", "pathways"), tuple)
    return KINDS[name].request(**{k: readers[k](v) if k in readers else v for k, v in values.items()})


def _spectra(spectra: Document) -> Spectra:
    polarization = None
    if spectra["polarization"] != "isotropic":
        vectors = {name: from_json(vector) + 0j for name, vector in spectra["polarization"].items()}
        polarization = Polarization(**vectors)
    engine = spectra.get("engine", "auto")
    requests = {name: _request(name, spectra[name]) for name in KINDS if spectra.get(name)}
    taken = getattr(requests.get(FLUORESCENCE), "anisotropy", False)  # the scalar's usual name
    if isinstance(probed := requests.get(PUMP_PROBE), Probed) and taken:
        requests[PUMP_PROBE] = replace(probed, scalar="probe_anisotropy")
    return Spectra(
        requests=requests,
        time_step=spectra["time_step"],
        polarization=polarization,
        resolution=spectra["resolution"],
        window=spectra["window"],
        engine=None if engine == "auto" else engine,
        two_dimensional=_maps(spectra.get("two_dimensional")),
    )


def _maps(values: Document | None) -> TwoDimensional | None:
    if not values:
        return None
    t2, pulses, pathways = (tuple(values[key]) for key in ("t2", "pulses", "pathways"))
    return TwoDimensional(values["t1_max"], t2, values["t_max"], pulses, pathways, values.get("patch"))


def _clusters(choice: Any) -> Any:
    if isinstance(choice, list):
        return tuple(tuple(site - 1 for site in cluster) for cluster in choice)
    if not isinstance(choice, dict):
        return choice
    if "neighbors" in choice:
        return Neighbors(choice["neighbors"])
    return Strongest(choice["strongest"], choice["ranking"], choice["trajectories"])


def _sampling(sampling: Document) -> Sampling:
    return Sampling(**{**sampling, "ket": _clusters(sampling["ket"]), "bra": _clusters(sampling["bra"])})


def _hops(hops: Document) -> Hops:
    return Hops(**{**hops, "adaptive": hops["adaptive"] and Adaptive(**hops["adaptive"])})
