"""Which keys make two jobs compute different trajectories."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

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
    "system.rearranged",
    "system.snapshots",
)
# The user wrote one value here, whatever parts the document splits it into.
_WHOLE_VALUES = ("system.hamiltonian", "spectra.polarization")


def physics_differences(
    stored_document: Mapping[str, Any], document: Mapping[str, Any], ignore: Iterable[str] = ()
) -> list[str]:
    """The keys, such as "bath.temperature", that differ between two `Job.document`s and matter."""
    ignored = {*_SHAPE_NO_TRAJECTORY, *([ignore] if isinstance(ignore, str) else ignore)}
    keys = list(_differences(stored_document, document, "", ignored))
    old, new = stored_document["system"], document["system"]
    if "labels" in old and "labels" in new:  # the user wrote no such keys
        given = dict.fromkeys(("system.positions", "system.dipoles"), "system.structure")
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
    if key in ignored or old == new:
        return
    if isinstance(old, Mapping) and isinstance(new, Mapping) and key not in _WHOLE_VALUES:
        for name in dict.fromkeys([*old, *new]):
            yield from _differences(old.get(name), new.get(name), f"{key}.{name}".lstrip("."), ignored)
    elif key.endswith(("components", "overrides")) and old and new and len(old) == len(new):
        for number, items in enumerate(zip(old, new, strict=True), 1):
            yield from _differences(items[0], items[1], f"{key}[{number}]", ignored)
    else:
        yield key
