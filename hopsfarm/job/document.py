"""The canonical document: how it holds arrays and small values, its dynamics, and how two differ."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from hopsfarm.model.model import Decay
from hopsfarm.model.problem import Dynamics, Grid, SiteLists

DIGEST_PREFIX = "sha256-"

Document = dict[str, Any]

# The counts of sites and snapshots follow from other keys, which are named in their place. The engines are
# among the settings.
_SHAPE_NO_TRAJECTORY = (
    "sampling.trajectories",
    "sampling.target_error",
    "hops.memory_limit",
    "hops.given",
    "spectra.engine",
    "system.sites",
    "system.labels",
    "system.charges",
    "system.rearranged",
    "system.snapshots",
)
# The user wrote one value here, whatever parts the document splits it into.
_WHOLE_VALUES = ("system.hamiltonian", "system.transition_charges", "spectra.polarization")


class TableStore:
    def __init__(self) -> None:
        self.tables: dict[str, np.ndarray] = {}

    def add(self, array: np.ndarray, fresh: bool = False) -> str:
        """Keeps a read-only copy, and returns its name. A `fresh` array is taken over, with no copy."""
        dtype = {"c": "<c16", "f": "<f8"}.get(array.dtype.kind, "<i4")
        copy = np.array(array, dtype, order="C", copy=None if fresh else True)
        copy += 0  # −0.0 becomes 0.0
        copy.flags.writeable = False
        digest = hashlib.sha256(f"{dtype}{copy.shape}".encode())
        digest.update(copy.ravel().data)
        name = DIGEST_PREFIX + digest.hexdigest()[:32]
        self.tables.setdefault(name, copy)
        return name

    def per_site(self, array: np.ndarray, axes: int | None = None) -> Any:
        """The value that all sites share, or else the name of the array. Snapshots have more than `axes`."""
        shared = axes in (None, array.ndim) and (array == array[0]).all()
        return to_json(array[0]) if shared else self.add(array)


def to_json(value: Any) -> Any:
    """A number or a vector, with complex numbers as text such as "100+1550j"."""
    if np.ndim(value):
        return [to_json(item) for item in value]
    number = complex(value) + 0j
    return repr(number).strip("()") if number.imag else number.real


def from_json(value: Any) -> np.ndarray:
    items = value if isinstance(value, list) else [value]
    numbers = [complex(item) if isinstance(item, str) else float(item) for item in items]
    return np.array(numbers).reshape(np.shape(value))


def per_site_array(value: Any, tables: Mapping[str, np.ndarray], sites: int) -> np.ndarray:
    """The inverse of `TableStore.per_site`. A shared value takes no memory per site."""
    if isinstance(value, str):
        return tables[value]
    shared = from_json(value)
    return np.broadcast_to(shared, (sites, *shared.shape))


def from_zero(lists: Sequence[Sequence[int]]) -> SiteLists:
    return tuple(np.array(sites, np.int64) - 1 for sites in lists)


def restore_decay(system: Mapping[str, Any]) -> tuple[Decay, ...]:
    return tuple(
        Decay(None if entry["sites"] == "all" else from_zero([entry["sites"]])[0], entry["lifetime"])
        for entry in system.get("decay", ())
    )


def restore_dynamics(document: Mapping[str, Any]) -> Dynamics | None:
    if not (dynamics := document.get("dynamics")):
        return None
    start, system = dynamics["start"], document["system"]
    grid = system.get("lattice")
    if chain := system.get("chain"):
        grid = {"shape": [chain["sites"]], "periodic": [chain["periodic"]]}
    return Dynamics(
        site=start - 1 if isinstance(start, int) else None,
        exciton=start["exciton"] - 1 if isinstance(start, dict) else None,
        t_max=dynamics["t_max"],
        time_step=dynamics["time_step"],
        groups=from_zero(dynamics["groups"] or ()),
        grid=grid and Grid(tuple(grid["shape"]), tuple(grid["periodic"])),
        group=from_zero([start])[0] if isinstance(start, list) else None,
    )


def dynamics_warnings(dynamics: Dynamics | None, decay: Sequence[Decay]) -> Iterator[str]:
    if dynamics and dynamics.t_max < 20:
        yield f"dynamics.t_max: {dynamics.t_max:g} looks like ps, but times are in fs"
    if dynamics and (end := (dynamics.points - 1) * dynamics.time_step) < dynamics.t_max * (1 - 1e-4):
        yield f"dynamics.t_max: {dynamics.t_max:g} fs is no multiple of time_step, so it ends at {end:g} fs"
    for number, entry in enumerate(decay, 1):
        if entry.lifetime < 10:
            yield f"system.decay[{number}].lifetime: {entry.lifetime:g} looks like ps, but times are in fs"


def physics_differences(
    stored_document: Mapping[str, Any], document: Mapping[str, Any], ignore: Iterable[str] = ()
) -> list[str]:
    """The keys, such as "bath.temperature", that differ between two `Job.document`s and matter."""
    ignored = {*_SHAPE_NO_TRAJECTORY, *([ignore] if isinstance(ignore, str) else ignore)}
    keys = list(_differences(stored_document, document, "", ignored))
    old, new = stored_document["system"], document["system"]
    if "labels" in old and "labels" in new:  # the user wrote no such keys
        given = dict.fromkeys(("system.positions", "system.dipoles"), "system.structure")
        if "transition_charges" in new:
            same = old.get("transition_charges") == new["transition_charges"]
            given["system.hamiltonian"] = "system.structure" if same else "system.transition_charges"
        keys = list(dict.fromkeys(given.get(key, key) for key in keys))
    # A matrix that only gains uncoupled sites of the same energy differs in nothing but its size.
    if (
        old["sites"] != new["sites"]
        and "hamiltonian" in new
        and "system.hamiltonian" not in {*keys, *ignored}
    ):
        keys.insert(0, "system.hamiltonian")
    # The files may be the same, and read otherwise by the version that began the run.
    anew = [key for key in new.get("rearranged", ()) if key not in old.get("rearranged", ())]
    if anew and any(key.startswith(("system.", "bath.")) for key in keys):
        keys[-1] += (
            f" (labels or summaries now rearrange {', '.join(anew)}. If the stored run took the rows as they "
            "stand, its sites may be wrong; to finish it all the same, write each of these tables as "
            "{file: …, as_written: true})"
        )
    return keys


def _differences(old: Any, new: Any, key: str, ignored: set[str]) -> Iterator[str]:
    # Cosine was the default once, and a stored run keeps its own window.
    if key in ignored or old == new or (key, old, new) == ("spectra.window", "cosine", "auto"):
        return
    if isinstance(old, Mapping) and isinstance(new, Mapping) and key not in _WHOLE_VALUES:
        for name in dict.fromkeys([*old, *new]):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."), ignored)
    elif key.endswith(("components", "overrides", "shared")) and old and new and len(old) == len(new):
        for number, items in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(items[0], items[1], f"{key}[{number}]", ignored)
    else:
        yield key
