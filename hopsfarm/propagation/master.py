"""A master equation with losses, for any rates: dpₐ/dt = Σ_b (p_b k_ba − pₐ k_ab) − pₐ Σₑ lossₑₐ."""

import math
from typing import NamedTuple

import numpy as np

_FIRST_STEP, _TERMS = 0.125, 10  # of the shortest lifetime, and the terms that then reach double precision
# fs⁻¹. What never decays counts as living 10 ms. That is far beyond any lifetime, and rounding still sees it.
LEAST_LOSS = 1e-13


class Network(NamedTuple):
    """Rates are in fs⁻¹, and none is negative."""

    rate: np.ndarray  # (from, to), with a zero diagonal
    loss: np.ndarray  # (traps, states)

    @property
    def escape(self) -> np.ndarray:
        """The rate at which each state is left."""
        return self.rate.sum(axis=1) + self.loss.sum(axis=0)

    def evolve(self, start: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The populations (states, T), and what each trap has gathered (traps, T).

        A short step is squared again and again. No term is negative, so rates may differ by any factor,
        where the eigenvectors of a cold network would lose every digit.
        """
        states, fastest = len(start), float(self.escape.max()) or 1.0
        jump = np.eye(states + len(self.loss))  # where one of the events that come at the fastest rate leads
        jump[:, :states] += np.vstack([self.rate.T - np.diag(self.escape), self.loss]) / fastest
        steps, rest = np.divmod(times * fastest, _FIRST_STEP)
        found = _after(jump, np.outer(np.r_[start, np.zeros(len(self.loss))], np.ones(len(times))), rest)
        step = _after(jump, np.eye(len(jump)), np.array(_FIRST_STEP))
        for _ in range(math.frexp(steps.max())[1]):
            steps, odd = np.divmod(steps, 2)
            found = np.where(odd, step @ found, found)
            step = step @ step
            step /= step.sum(axis=0)  # or each squaring would double the rounding
        return found[:states], found[states:]

    def summed(self, start: np.ndarray, fading: float = LEAST_LOSS) -> np.ndarray:
        """∫ p(t) exp(−fading·t) dt, over all time. Of its own result, it gives ∫ t p(t) dt."""
        return np.linalg.solve(np.diag(self.escape + fading) - self.rate.T, start)


def _after(jump: np.ndarray, columns: np.ndarray, events: np.ndarray) -> np.ndarray:
    """After a Poisson number of jumps, whose mean may differ between the columns."""
    total = columns
    for count in range(_TERMS, 0, -1):
        total = columns + jump @ total * (events / count)
    return total * np.exp(-events)
