"""Everything that shapes a trajectory beside the job, and how it is stored. A resume reuses it.

This is the one reader of stored settings. A field that an older release lacked has a default, which gives
what that release did.
"""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from types import UnionType
from typing import Any, Self, get_args, get_origin, get_type_hints

import numpy as np

from hopsfarm.engines.registry import ENGINES
from hopsfarm.errors import InputError
from hopsfarm.model.problem import Problem, Window
from hopsfarm.sampling.sampler import WHOLE
from hopsfarm.scales.excitons import with_spans
from hopsfarm.signals.kinetics import KINETICS
from hopsfarm.signals.two_dimensional import TWO_DIMENSIONAL

# Its settings stand at the top, since they were the only ones at first. Scripts read them from every result,
# so without it they have these values, or those of the `headline` of the engine that stands in.
_FIRST = "hierarchy"
_WITHOUT_IT = {
    "dt": 0.0,
    "k_max": 0,
    "adaptive": None,
    "following": 0.0,
    "thermal_split": False,
    "baths": (),
    "noise_band": 0.0,
    "noise_period": 0.0,
    "smallest_coupling": 0.0,
    "decomposition": WHOLE,
}


@dataclass(frozen=True)
class Settings:
    carrier: float  # cm⁻¹
    windows: dict[str, Window]  # by signal; the maps of a two-dimensional spectrum have their own
    engines: dict[str, str]  # by signal
    own: dict[str, Any]  # by engine
    unwindowed: tuple[str, ...] = ()  # the signals for which `window: auto` is none
    warnings: tuple[str, ...] = ()
    approximations: dict[str, float | None] = field(default_factory=dict)  # with the size, if it is known
    headline: dict[str, Any] = field(default_factory=dict)

    def __getitem__(self, engine: str) -> Any:
        """None for an engine that is not used."""
        return self.own.get(engine)

    def with_own(self, engine: str, settings: Any) -> Self:
        return replace(self, own=self.own | {engine: settings})

    def problem_of(self, problem: Problem, engine: str) -> Problem:
        """What this engine computes of it."""
        whole = replace(with_spans(problem, self.windows), windows=self.windows, carrier=self.carrier)
        return whole.limited_to([name for name, own in self.engines.items() if own == engine])

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values."""
        first = self[_FIRST] or ENGINES[_FIRST].settings_type(
            self.carrier, {}, warnings=(), **_WITHOUT_IT | self.headline
        )
        common = {
            key: getattr(self, key)
            for key in ("carrier", "windows", "unwindowed", "warnings", "approximations")
        }
        others = {name: self[name] for name in ENGINES if name != _FIRST}
        return encoded(
            vars(first) | common | others | {"engines": {name: self.engines[name] for name in self.windows}}
        )

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        engines = data.get("engines") or dict.fromkeys(data["windows"], _FIRST)
        own = {name: decoded(e.settings_type, data[name]) for name, e in ENGINES.items() if data.get(name)}
        windowless = TWO_DIMENSIONAL, KINETICS
        engines = engines | {s: name for s in windowless for name in own if ENGINES[name].computes(s)}
        if unknown := set(engines.values()) - set(ENGINES):
            raise InputError(
                f"the stored run was computed by an engine that this program lacks: {min(unknown)}"
            )
        windows = {name: window for name, window in data["windows"].items() if engines[name] == _FIRST}
        first = decoded(ENGINES[_FIRST].settings_type, data | {"windows": windows})
        own = {name: own.get(name, first) for name in ENGINES if name in engines.values()}
        headline = {key: getattr(first, key) for key in _WITHOUT_IT}
        return replace(decoded(cls, data | {"engines": engines, "own": {}}), own=own, headline=headline)


def comparable_settings(stored: dict[str, Any]) -> dict[str, Any]:
    """Without what changes only the variance."""
    settings = Settings.from_dict(stored)
    own = {name: ENGINES[name].untuned(one) for name, one in settings.own.items()}
    return replace(settings, own=own, warnings=(), approximations={}, headline={}).to_dict()


def encoded(value: Any) -> Any:
    """A complex number is a pair [real, imaginary]."""
    if is_dataclass(value):
        value = {own.name: getattr(value, own.name) for own in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encoded(item) for item in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def decoded(kind: Any, data: Any) -> Any:
    """The inverse of `encoded`, to the last bit, by the annotation `kind`. Arrays are complex."""
    origin, arguments = get_origin(kind), get_args(kind)
    if data is None:
        return None
    if origin is UnionType:
        return decoded(arguments[0], data)
    if origin is tuple:
        kinds = arguments[:1] * len(data) if arguments[-1] is ... else arguments
        return tuple(map(decoded, kinds, data))
    if origin is dict:
        return {key: decoded(arguments[1], item) for key, item in data.items()}
    if is_dataclass(kind) and isinstance(kind, type):
        return kind(
            **{name: decoded(own, data[name]) for name, own in get_type_hints(kind).items() if name in data}
        )
    if kind is np.ndarray:
        return np.array([complex(*pair) for pair in data], complex)
    return complex(*data) if kind is complex else data
