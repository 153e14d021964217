"""The job of each sample, for any values of the parameters."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hopsfarm.job import Job
from hopsfarm.job.load import build_job
from hopsfarm.model.bath import Bath

Place = tuple[str | int, ...]  # of a key in a job; the items of a list count from 0

PER_SIGMA = {"sigma": 1.0, "fwhm": math.sqrt(8 * math.log(2))}
_LIKE_AN_ENERGY = "energy", "coupling", "frequency"  # keys that move a line by as much as they change
_FIRST_DISORDER = 0.25  # of its range
_APART = 1e-12  # of a value; two baths that became equal would merge, and the settings count the baths


@dataclass(frozen=True)
class Parameter:
    name: str
    kind: Literal["energy", "shift", "coupling", "disorder", "key"]
    start: float
    low: float = -math.inf
    high: float = math.inf
    prior: float = math.inf
    sites: tuple[int, ...] = ()  # from 0; none is all
    place: Place = ()
    samples: tuple[int, ...] = ()  # those in which it acts

    @property
    def is_like_an_energy(self) -> bool:
        return any(word in _LIKE_AN_ENERGY for word in self.place)

    def width(self, value: float, line: float) -> float:
        """The change that alters a spectrum as a whole, where a site's line is `line` cm⁻¹ wide."""
        span = self.high - self.low
        if self.kind != "key":
            return min(line * (PER_SIGMA[str(self.place[-1])] if self.kind == "disorder" else 1), span)
        size = max(abs(value), 0.02 * span if span < math.inf else 0.1 * (abs(self.start) or 1))
        return min(line if self.is_like_an_energy else size, span)


def with_seed(job: Any, seed: int) -> Any:
    return replace(job, sampling=replace(job.sampling, seed=seed % 2**63))


def with_value(node: Any, place: Place, value: float) -> Any:
    """A copy. A bare table gains its `file` or `rows`, and a missing section is made."""
    if not place:
        return value
    if isinstance(key := place[0], int):
        return [with_value(item, place[1:], value) if n == key else item for n, item in enumerate(node)]
    if not isinstance(node, Mapping):
        node = {} if node is None else {"file" if isinstance(node, str | os.PathLike) else "rows": node}
    return {**node, key: with_value(node.get(key), place[1:], value)}


class Variation:
    """`given` holds the keys of each sample's job, and `jobs` what was built from them."""

    def __init__(
        self, parameters: Sequence[Parameter], given: Sequence[Any], jobs: Sequence[Job], folder: Path
    ) -> None:
        self.parameters, self.given, self.jobs, self.folder = parameters, given, jobs, folder
        self.start, self.low, self.high, self.prior = (
            np.array([getattr(p, key) for p in parameters], float)
            for key in ("start", "low", "high", "prior")
        )
        self._built = lru_cache(4 * len(jobs) * (1 + len(self.of_kind("key"))))(self._build)
        self._baths: dict[str, Bath] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Variation, (self.parameters, self.given, self.jobs, self.folder)

    def of_kind(self, *kinds: str, sample: int | None = None) -> list[int]:
        return [n for n, p in enumerate(self.parameters) if p.kind in kinds and sample in (None, *p.samples)]

    def directions(self, sample: int) -> np.ndarray:
        """(parameters, sites): by how much each moves the energies."""
        rows = np.zeros((len(self.parameters), self.jobs[sample].sites))
        for n in self.of_kind("energy", "shift", sample=sample):
            rows[n, list(self.parameters[n].sites) or slice(None)] = 1
        return rows

    def _with(self, sample: int, values: Sequence[tuple[int, float]]) -> Any:
        given = self.given[sample]
        for n, value in values:
            given = with_value(given, self.parameters[n].place, value)
        return given

    def _build(self, sample: int, values: tuple[tuple[int, float], ...]) -> Job:
        if not values:
            return self.jobs[sample]
        of_system = tuple((n, value) for n, value in values if self.parameters[n].place[0] == "system")
        same = None if of_system == values else self._built(sample, of_system)
        apart = [(n, value + _APART * (n + 1) * (abs(value) or 1)) for n, value in values]
        job = build_job(self._with(sample, apart), self.folder, same)
        # One object for each bath, since engines keep their noise by it.
        text = json.dumps(job.document["bath"])
        bath = self._baths.pop(text, job.bath)
        self._baths = dict([*self._baths.items(), (text, bath)][-2 * len(self.parameters) * len(self.jobs) :])
        return job.on(replace(job.model, bath=bath))

    def by_keys(self, sample: int, values: np.ndarray) -> Job:
        """With the energies, the couplings and the disorder still as they were."""
        return self._built(sample, tuple((n, float(values[n])) for n in self.of_kind("key", sample=sample)))

    def disorder(self, sample: int, values: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The σ of each site's own, where the sites that no parameter names have the `others`."""
        sigma = others.copy()
        for n in self.of_kind("disorder", sample=sample):
            parameter = self.parameters[n]
            sigma[list(parameter.sites) or slice(None)] = values[n] / PER_SIGMA[str(parameter.place[-1])]
        return sigma

    def first_values(self) -> np.ndarray:
        """The start, within the bounds. A disorder of 0 has no slope, so it starts a little way in."""
        values = self.start.clip(self.low, self.high)
        for n in self.of_kind("disorder"):
            values[n] = values[n] or _FIRST_DISORDER * self.high[n]
        return values

    def job(self, sample: int, values: np.ndarray, offsets: np.ndarray | None = None) -> Job:
        """Its model has all the values, but not its document. `offsets` replace those of the energies."""
        job = self.by_keys(sample, values)
        system = job.system
        offsets = (values - self.start) @ self.directions(sample) if offsets is None else offsets
        changed: dict[str, Any] = {"energies": system.energies + offsets}
        if system.snapshots:
            changed["snapshots"] = replace(system.snapshots, energies=system.snapshots.energies + offsets)
        own = self.disorder(sample, values, system.energy_disorder.own)
        changed["disorder"] = np.hypot(own, system.common_disorder)
        if pairs := self.of_kind("coupling", sample=sample):
            couplings = system.couplings.tolil()
            for n in pairs:
                first, second = self.parameters[n].sites
                couplings[first, second] = couplings[second, first] = values[n]
            changed["couplings"] = couplings.tocsr()
        return job.on(job.model.remade(**changed))
