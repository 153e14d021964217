"""KEY=VALUE overrides, applied to a job before it is validated."""

from collections.abc import Mapping
from typing import Any

from hopsfarm.errors import InputError
from hopsfarm.job.yaml_reader import parse_yaml
from hopsfarm.limits import NESTING, require_within
from hopsfarm.tables.text import naming


def apply_override(job: Any, override: str) -> Any:
    """A copy of the job with one key set, or removed by `null`. List items count from 1."""
    key, equals, value = override.partition("=")
    path = key.strip().replace("[", ".").replace("]", "").split(".")
    with naming(f"--set {key[:80]}"):
        if not equals or not all(path):
            raise InputError("expected KEY=VALUE, such as sampling.trajectories=500")
        require_within(len(path), NESTING, "levels")
        if not value.strip():
            raise InputError("the value is empty; write null to remove a key")
        return _replaced(job, path, parse_yaml(value))


def _replaced(node: Any, path: list[str], value: Any) -> Any:
    # Containers are copied along the path: they may be the caller's, or shared through an alias.
    if not path:
        return value
    key, *rest = path
    if isinstance(node, list | tuple) and key.isdecimal():
        if len(key) > 9 or not 1 <= int(key) <= len(node):
            raise InputError(f"no item {key}: items count from 1, and the list has {len(node)}")
        at = int(key) - 1
        item = _replaced(node[at], rest, value)
        return [*node[:at], *([] if item is None else [item]), *node[at + 1 :]]
    if isinstance(node, list | tuple):
        raise InputError(f"{key} is looked up in a list; put the item's number, from 1, before it")
    if isinstance(node, str) and key in ("unit", "columns", "layout", "header", "index", "decimal"):
        node = {"file": node}
    mapping = dict(node) if isinstance(node, Mapping) else {}
    if value is None and key not in mapping:
        return node
    mapping[key] = _replaced(mapping.get(key), rest, value)
    if mapping[key] is None:
        del mapping[key]
    return mapping
