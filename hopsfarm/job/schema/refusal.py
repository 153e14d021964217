"""What pydantic finds wrong with a job, as one readable sentence."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from pydantic import BaseModel, ValidationError

from hopsfarm.job.schema.fields import shown

_BOUNDS = {"gt": "greater than", "ge": "at least", "lt": "less than", "le": "at most"}
_EXPECTED = {
    "model_type": "a mapping of keys to values",
    "dict_type": "a mapping of keys to values",
    "list_type": "a list",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
    "int_from_float": "a whole number",
    "int_type": "a whole number",
    "int_parsing_size": "a smaller whole number",
    "float_type": "a real number",
    "string_type": "text",
}


def describe(failure: ValidationError, root: type[BaseModel]) -> str:
    errors = failure.errors(include_url=False)
    # A misspelt key also makes the right one missing; the spelling is the cause.
    error = next((error for error in errors if error["type"] == "extra_forbidden"), errors[0])
    if error["type"] == "invalid_key":
        return f"{'.'.join(map(str, error['loc']))}: unknown key; keys are words"
    path = [part for part in error["loc"] if not str(part).startswith("<")]
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part[:60]}" for part in path)[1:]
    problem = _unknown(path, root) if error["type"] == "extra_forbidden" else _problem(error, path)
    return f"{key}: {problem}" if key else problem


def _problem(error: Mapping[str, Any], path: list[Any]) -> str:
    kind, context, given = error["type"], error.get("ctx", {}), shown(error["input"])
    if kind == "value_error":
        return str(context["error"])
    if kind == "missing":
        return "is required"
    if kind in ("too_short", "too_long"):
        bound = (
            f"at least {context['min_length']}" if kind == "too_short" else f"at most {context['max_length']}"
        )
        return f"has {context['actual_length']} items, and needs {bound}"
    for name, words in _BOUNDS.items():
        if name in context:
            counted = name == "ge" and context[name] == 1 and isinstance(path[-1], int)
            advice = " (sites and columns count from 1)" if counted else ""
            return f"should be {words} {context[name]:,.15g}, not {given}{advice}"
    if kind == "list_type" and path[0] == "sampling":
        return f"should be a list, not {given}; clusters are written [[1, 2], [3]]"
    expected = context.get("expected") or _EXPECTED.get(kind)
    return f"should be {expected}, not {given}" if expected else error["msg"].removeprefix("Input ")


def _unknown(path: list[Any], root: type[BaseModel]) -> str:
    *parent, key = (part for part in path if isinstance(part, str))
    if parent[-2:-1] in (["pigments"], ["vary"]):  # what follows these is the user's own key
        parent.pop()
    known = list(_keys(root))
    siblings = list(dict.fromkeys(other[-1] for other in known if list(other[:-1]) == parent))
    if key[:1].isdigit():
        return "unknown key; if a comma split a number here, write a decimal point, and no commas"
    if ":" in key:
        return "unknown key; put a space after the colon"
    close = difflib.get_close_matches(key[:60].lower(), siblings, n=1)
    homes = [other for other in known if other[-1] == key]
    if homes and not (close and difflib.SequenceMatcher(None, key, close[0]).ratio() > 0.8):
        home = max(homes, key=lambda other: (other[:1] == tuple(parent[:1]), -len(other)))
        place = f"under {'.'.join(home[:-1])}" if home[:-1] else "at the top level"
        return f"unknown key here; {key} belongs {place}"
    if close:
        return f"unknown key; did you mean {close[0]}?"
    return f"unknown key; the keys here are {', '.join(siblings)}"


def _keys(annotation: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The path of every key that the schema allows."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (*path, name)
            yield from _keys(field.annotation, (*path, name))
    for argument in get_args(annotation):
        yield from _keys(argument, path)
