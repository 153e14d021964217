"""YAML to plain data, with depth and size bounded on the way, and KEY=VALUE overrides of that data."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.limits import NESTING, require_within
from hopsfarm.tables.text import naming

_Parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
# YAML 1.2's numbers: 1e-4 is one, 010 is ten, and 1:30 is not ninety.
_INTEGER = re.compile(r"[-+]?[0-9]{1,30}")
_FLOAT = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f]")
_STANDARD_TAGS = {f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "null", "seq", "map")}
_TEXT_TAG = "tag:yaml.org,2002:str"


def parse_yaml(text: str) -> Any:
    text = _tidied(text)
    try:
        return _Builder(yaml.parse(text, Loader=_Parser)).document()
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark or error.context_mark
        line = mark.line + 1 if mark else 1
        shown = "".join(text.split("\n")[line - 1 : line])
        advice = "; indent with spaces, not tabs" if "\t" in shown else ""
        if error.context_mark and error.context_mark.line + 1 != line:
            advice += f" ({error.context} from line {error.context_mark.line + 1})"
        raise InputError(f"line {line}: not valid YAML: {error.problem}{advice}") from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _tidied(text: str) -> str:
    text = _CONTROL.sub("\ufffd", text).replace("\u00a0", " ")
    text = re.sub(r"\A\s*```\w*\n(.*)```\s*\Z", r"\n\1", text, flags=re.S)
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
    if not re.search(r"(?m)^ ", text):  # tabs say what they mean only where no line begins with a space
        text = re.sub(r"(?m)^\t+", lambda tabs: "  " * len(tabs[0]), text)
    return text


def _scalar(event: yaml.ScalarEvent) -> Any:
    text = event.value
    if event.style or event.tag == _TEXT_TAG:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        return float(text)
    return _WORDS.get(text.lower(), text)


def _refusal(event: Any, problem: str) -> InputError:
    return InputError(f"line {event.start_mark.line + 1}: {problem}")


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._values = 0
        self._anchors: dict[str, tuple[Any, int]] = {}  # each with its number of values

    def document(self) -> Any:
        found = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._node(event, ())
                if found is not None and value is not None:
                    raise _refusal(event, "a second YAML document; a file holds one job")
                found = value if found is None else found
        return found

    def _node(self, event: Any, path: tuple[str, ...]) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise _refusal(event, f"the alias *{event.anchor} has no finished anchor before it")
            value, size = self._anchors[event.anchor]
            self._count(event, size)
            return value
        if len(path) > limits.NESTING:
            raise _refusal(event, f"nested more than {limits.NESTING} levels deep")
        if event.tag and event.tag != _TEXT_TAG and event.tag not in _STANDARD_TAGS:
            raise _refusal(event, f"the tag {event.tag} is not supported; write plain values")
        before = self._values
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._node(item, (*path, "")) for item in self._children()]
        else:
            value = self._mapping(path)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _children(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, path: tuple[str, ...]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for event in self._children():
            if not isinstance(event, yaml.ScalarEvent):
                raise _refusal(event, "a key must be a word")
            key = event.value.strip()
            if key in mapping:
                name = ".".join(filter(None, (*path, key)))
                raise _refusal(event, f"duplicate key {name}, already given on line {lines[key]}")
            lines[key] = event.start_mark.line + 1 if event.start_mark else 1
            mapping[key] = self._node(next(self._events), (*path, key))
        inherited = mapping.pop("<<", [])
        for parent in inherited if isinstance(inherited, list) else [inherited]:
            if not isinstance(parent, dict):
                raise InputError(f"line {lines['<<']}: << takes a mapping or a list of mappings")
            mapping = parent | mapping
        return mapping

    def _count(self, event: Any, values: int) -> None:
        self._values += values
        if self._values > limits.JOB_VALUES:
            raise _refusal(
                event,
                f"more than {limits.JOB_VALUES:,} values, with every alias expanded; "
                "put large arrays in table files",
            )


def apply_override(job: Any, override: str) -> Any:
    """A copy of the job with one key set, or removed by `null`. List items count from 1."""
    key, equals, value = override.partition("=")
    path = key_path(key)
    with naming(f"--set {key[:80]}"):
        if not equals or not all(path):
            raise InputError("expected KEY=VALUE, such as sampling.trajectories=500")
        require_within(len(path), NESTING, "levels")
        if not value.strip():
            raise InputError("the value is empty; write null to remove a key")
        return _replaced(job, path, parse_yaml(value))


def key_path(key: str) -> list[str]:
    return key.strip().replace("[", ".").replace("]", "").split(".")


def with_key(job: Any, key: str, value: Any) -> Any:
    """Likewise, for a value that has been parsed."""
    with naming(key[:80]):
        require_within(len(path := key_path(key)), NESTING, "levels")
        return _replaced(job, path, value)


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
    if isinstance(node, str) and key in ("unit", "columns", "layout", "header", "index", "decimal", "scale"):
        node = {"file": node}
    mapping = dict(node) if isinstance(node, Mapping) else {}
    if value is None and key not in mapping:
        return node
    mapping[key] = _replaced(mapping.get(key), rest, value)
    if mapping[key] is None:
        del mapping[key]
    return mapping
