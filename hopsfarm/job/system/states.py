"""Several states on a molecule: `molecules` and `second_level`, into the canonical document and back."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job.document import Document, TableStore, from_zero, per_site_array
from hopsfarm.job.sites import SiteNames
from hopsfarm.tables.text import naming

if TYPE_CHECKING:  # workers load this file, and need no pydantic
    from hopsfarm.job.schema.system import System


def states_document(given: "System", names: SiteNames, store: TableStore) -> Document:
    """Only the keys that the job has."""
    document: Document = {}
    lists = names.lists("system.molecules", given.molecules or [])
    for number, sites in enumerate(lists, 1):
        with naming(f"system.molecules[{number}]"):
            limits.require_within(len(sites), limits.MOLECULE_SITES, "sites")
    if lists := sorted(sites for sites in lists if len(sites) > 1):
        document["molecules"] = lists
    for key, values in given.second_level or ():
        if isinstance(values, list) and len(values) != names.count:
            raise InputError(
                f"system.second_level.{key}: has {len(values)} numbers, but there are {names.count} sites"
            )
        document.setdefault("second_level", {})[key] = store.per_site(np.array(values, float, ndmin=1))
    return document


def restore_states(
    system: Mapping[str, Any], tables: Mapping[str, np.ndarray], energies: np.ndarray
) -> Document:
    """As fields of a `System`."""
    sites, found = system["sites"], dict[str, Any]()
    if molecules := from_zero(system.get("molecules", ())):
        molecule = np.repeat(np.arange(len(molecules)), list(map(len, molecules)))
        members = csr_array(
            (np.ones(len(molecule)), (molecule, np.concatenate(molecules))), (len(molecules), sites)
        )
        mates = (members.T @ members).tocoo()
        apart = mates.row != mates.col
        found["exclusive"] = csr_array(
            (np.ones(apart.sum()), (mates.row[apart], mates.col[apart])), (sites, sites)
        )
    if level := system.get("second_level"):
        columns = [per_site_array(level[key], tables, sites) for key in ("anharmonicity", "dipole_ratio")]
        found["second_level"] = np.column_stack(columns)
        _require_above_first(columns[0], energies)
    return found


def _require_above_first(anharmonicity: np.ndarray, energies: np.ndarray) -> None:
    """Energies that count from the middle of the band say nothing of it."""
    if energies.min() > np.ptp(energies) and (low := np.flatnonzero(anharmonicity >= energies)).size:
        raise InputError(
            f"system.second_level.anharmonicity: {anharmonicity[low[0]]:g} cm⁻¹ puts the second level of "
            f"site {low[0] + 1} no higher than its first, at {energies[low[0]]:g} cm⁻¹. It is the distance "
            "below twice the site's energy"
        )
