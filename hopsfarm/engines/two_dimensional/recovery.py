"""What `decay` gives back to the ground state.

What was lost during t₂ refills the bleach, with its bath in equilibrium. What a pair and the bra lose
together during t₃ leaves the other excitation to emit alone. Without that, distant pigments would not cancel
in the sum of the pathways. Each trajectory draws one time and one site for it.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hopsfarm.engines.two_dimensional.common_mode import CommonFactors
from hopsfarm.engines.two_dimensional.legs import Amplitudes, Grid, Jump
from hopsfarm.engines.two_dimensional.pathways import Reading
from hopsfarm.model.model import Model

_EARLY = 3.0  # the jumps thin out by so many e-folds along t₃, as the response does that they add to


def drawn_jump(model: Model, grid: Grid, random: np.random.Generator) -> Jump | None:
    if not (total := model.loss.sum()):
        return None
    chances = np.exp(-_EARLY * np.arange(grid.after + 1) / grid.after)
    step = int(random.choice(len(chances), p=chances / chances.sum()))
    later = grid.substeps * np.arange(grid.points) - step
    weights = (np.sign(later) + 1) / 2 if step else np.sign(later) / 2  # of the trapezoid rule
    weights *= total * grid.step * chances.sum() / chances[step]
    return Jump(step, int(random.choice(model.sites, p=model.loss / total)), weights)


class Refill:
    """Of one trajectory. `absorption` gives (t₃, site, c), in its disorder but on a noise of its own."""

    def __init__(self, model: Model, common: CommonFactors, absorption: Callable[[], np.ndarray]) -> None:
        self._trapped, self._common, self._absorption = bool(model.traps.spread), common, absorption

    @cached_property
    def _absorbed(self) -> np.ndarray:
        return self._absorption()

    def mend(
        self, bleach: np.ndarray, sides: Sequence[Amplitudes], reading: Reading, t2: float, forgotten: bool
    ) -> None:
        """The (2, t₁, t₃) maps, in place. A hole that is `forgotten` absorbs as the refill does."""
        left = self._common.left(t2)
        if forgotten and not self._trapped:
            bleach *= left
            return
        emitted = self._absorbed.swapaxes(1, 2) @ reading.detector.singles.conj()  # (t₃, c, d)
        absorbed, factors = np.tensordot(emitted, reading.tensor, ((1, 2), (2, 3))), self._common.refilled(t2)
        bleach *= not forgotten
        for phasing, (early, late) in enumerate([(sides[0], sides[-1]), (sides[-1], sides[0])]):
            made = stayed = early.returned  # (b, t₁, a)
            if self._trapped:
                assert early.excited is not None and late.excited is not None
                overlaps = late.excited[0, :, : len(made)].conj().T @ early.excited[0]
                stayed = np.tensordot(overlaps, early.mixing, 1)
            missing = left * stayed - (not forgotten) * made
            missing = missing.conj() if phasing else missing
            bleach[phasing] += factors[phasing] * np.tensordot(missing, absorbed, ((2, 0), (1, 2)))
