"""The times of a trajectory of the maps, and what it gives at each wait."""

from typing import NamedTuple

import numpy as np


class Grid(NamedTuple):
    step: float  # fs
    substeps: int  # between stored times
    points1: int
    points: int
    parts1: int = 1  # the t₁ lie so many times closer

    @property
    def substeps1(self) -> int:
        return self.substeps // self.parts1

    @property
    def before(self) -> int:
        """The steps of t₁."""
        return (self.points1 - 1) * self.substeps1

    @property
    def after(self) -> int:
        """The steps of t₃."""
        return (self.points - 1) * self.substeps


class Wait(NamedTuple):
    """A waiting time, as whole steps and a rest (fs) for which only H acts."""

    steps: int
    rest: float
    middle: range = range(0)  # the steps in which H is dressed


class Jump(NamedTuple):
    """A pair and the bra lose an excitation."""

    step: int  # of t₃
    site: int
    weights: np.ndarray  # by t₃: the rate, over the chance of this jump


class Amplitudes(NamedTuple):
    """At one t₂, along t₃. The first columns i are the second pulse's; a, b and c are the pulses' axes."""

    mixing: np.ndarray  # (i, t₁, a): the state of the first pulse, from the columns
    returned: np.ndarray  # (b, t₁, a): the ground state's amplitude after two pulses
    excited: np.ndarray | None  # (t₃, site, i)
    lowered: np.ndarray | None  # (t₃, c, i)
    doubled: np.ndarray | None  # (t₃, pair, c, i)
    probed: np.ndarray | None  # (t₃, site, c, k): excited by the third pulse from k of the ground state
    ground_mixing: np.ndarray | None  # (k, b, t₁, a); k = 0 is the bath at rest
    first: np.ndarray  # (site, i): the columns just after the second pulse
    fed: np.ndarray | None = None  # (t₃, site, c, i): the pair after a jump
    dropped: np.ndarray | None = None  # (t₃, i): the single excitation after it
