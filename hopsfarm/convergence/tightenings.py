"""The ways in which a job's settings can be made tighter, each with the job keys that do it."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from hopsfarm.engines.protocol import TIGHTER, Keys
from hopsfarm.engines.registry import ENGINES
from hopsfarm.errors import InputError
from hopsfarm.job.spec import Job
from hopsfarm.simulation import Settings, Simulation, choose_settings
from hopsfarm.simulation.choice import choose_again


@dataclass(frozen=True, eq=False)
class Setup:
    job: Job
    settings: Settings


@dataclass(frozen=True, eq=False)
class Tightened:
    name: str
    change: str  # in words
    keys: Keys  # empty where no key does it
    setup: Setup


def as_overrides(keys: Keys) -> list[str]:
    return [f"{key}={json.dumps(value)}" for key, value in keys.items()]


class Setups:
    """The job as a user gets it by adding keys, but with the noise and the times of the job as given."""

    def __init__(self, load: Callable[[Sequence[str]], Job]) -> None:
        self._load, job = load, load(())
        self.given = Setup(job, Settings.from_dict(choose_settings(job)))
        self._known: dict[tuple[str, ...], Setup] = {(): self.given}

    def with_keys(self, keys: Keys) -> Setup:
        if (overrides := tuple(as_overrides(keys))) not in self._known:
            job = self._load(overrides)
            self._known[overrides] = Setup(
                job, choose_again(job, self.given.settings, self.given.job.hops.tighten)
            )
        return self._known[overrides]

    def completed(self, keys: Keys) -> Keys:
        """With the engine of a linear signal held as it was, should these keys ask for another."""
        job = self.with_keys(keys).job
        for signal, name in self.given.settings.engines.items():
            asked = [e.name for e in ENGINES.values() if e.computes(signal) and e.is_asked_for(job)]
            if asked and not ENGINES[name].is_asked_for(job) and not job.spectra.engine:
                return {**keys, "spectra.engine": name}
        return keys

    def tasks(self, setups: Sequence[Setup]) -> list[Simulation]:
        """All on one noise."""
        versions = [self.given.settings, *(setup.settings for setup in setups)]
        paired = {
            name: ENGINES[name].paired([one[name] for one in versions])[1:]
            for name in self.given.settings.own
        }
        own = ({name: column[row] for name, column in paired.items()} for row in range(len(setups)))
        return [
            Simulation(s.job, replace(s.settings, own=one).to_dict())
            for s, one in zip(setups, own, strict=True)
        ]


def tightenings(setups: Setups, keys: Keys) -> tuple[list[Tightened], list[str]]:
    """Of the job with `keys`, one setting at a time; and why any cannot be tried."""
    base, refused = setups.with_keys(keys), []
    tighten, found = {"hops.tighten": TIGHTER * base.job.hops.tighten}, dict[str, Tightened]()

    def with_more(name: str, more: Keys) -> Setup | None:
        try:
            return setups.with_keys(setups.completed({**keys, **more}))
        except InputError as error:
            refused.append(f"the {name} cannot be tightened: {error}")
            return None

    tight = with_more("chosen settings", tighten) or base
    for engine, now in base.settings.own.items():
        for name, change, more, own in ENGINES[engine].tighter(
            base.settings.problem_of(base.job, engine), now, tight.settings[engine]
        ):
            more = tighten if more is None else more
            setup = Setup(base.job, base.settings.with_own(engine, own)) if own else with_more(name, more)
            if setup and name not in found:
                found[name] = Tightened(name, change, more, setup)
    return list(found.values()), refused
