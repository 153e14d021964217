"""What `decay` gives back to the ground state, which then absorbs as one whose bath is in equilibrium.

What was lost during t₂ refills the bleach. What is lost during t₃, beside the excitation that the probe has
made, leaves that one to emit alone. Without it, distant pigments would not cancel in the sum of the pathways.
A loss that all sites share does just what it does to a monomer, and is among the common factors.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy.integrate import cumulative_trapezoid

from hopsfarm.engines.two_dimensional.amplitudes import Amplitudes
from hopsfarm.engines.two_dimensional.common_mode import CommonFactors
from hopsfarm.engines.two_dimensional.manifolds import Manifolds
from hopsfarm.engines.two_dimensional.pathways import Reading
from hopsfarm.model.model import Model


class Recovery:
    """Of one trajectory. `absorption` gives (t₃, site, c), in its disorder but on a noise of its own."""

    def __init__(
        self,
        model: Model,
        manifolds: Manifolds,
        common: CommonFactors,
        spacing: float,
        absorption: Callable[[], np.ndarray],
    ) -> None:
        self._manifolds, self._common, self._absorption = manifolds, common, absorption
        self._traps = (model.loss - model.traps.common) * spacing if model.traps.spread else None

    @cached_property
    def _absorbed(self) -> np.ndarray:
        return self._manifolds.half.conj().T @ self._absorption()

    def mend(
        self,
        maps: dict[str, np.ndarray],
        sides: Sequence[Amplitudes],
        reading: Reading,
        t2: float,
        forgotten: bool,
    ) -> None:
        """The (2, t₁, t₃) maps of each pathway, in place. A hole that is `forgotten` is like the refill."""
        left, bleach = self._common.left(t2), maps.get("bleach")
        if self._traps is None and (forgotten or bleach is None):
            if bleach is not None:
                bleach *= left
            return
        by_site = np.einsum(
            "tmc,md,abcd->tmab",
            self._absorbed,
            reading.detector.dipoles.conj(),
            reading.tensor,
            optimize=True,
        )
        whole, factors = by_site.sum(axis=1), self._common.refilled(t2)
        for phasing, (early, late) in enumerate([(sides[0], sides[-1]), (sides[-1], sides[0])]):
            turned = np.conj if phasing else np.asarray
            made = stayed = turned(early.returned.transpose(1, 2, 0))  # (t₁, a, b)
            if self._traps is not None:
                assert early.excited is not None and late.excited is not None
                second, mixing = late.excited[:, :, : len(reading.tensor)].conj(), turned(early.mixing)
                densities = turned(second[..., None] * early.excited[:, :, None])  # (t₃, site, b, i)
                stayed = np.einsum("bi,ira->rab", densities[0].sum(axis=0), mixing)
                if "excited_absorption" in maps:
                    alone = np.einsum("tai,ira->rt", self._left_alone(densities, by_site), mixing)
                    maps["excited_absorption"][phasing] -= left * factors[phasing] * alone
            if bleach is not None:
                bleach[phasing] *= not forgotten
                missing = left * stayed - (not forgotten) * made
                bleach[phasing] += factors[phasing] * np.tensordot(missing, whole, ((1, 2), (1, 2)))

    def _left_alone(self, densities: np.ndarray, by_site: np.ndarray) -> np.ndarray:
        """(t₃, a, i): what the traps took, times the absorption of the sites that could be excited beside it.

        That is exact for uncoupled sites, and else to the first order in t₃.
        """
        assert self._traps is not None
        totals = densities.sum(axis=1)
        lost = cumulative_trapezoid(densities * self._traps[:, None, None], axis=0, initial=0)
        barred = np.einsum("nm,tmab->tnab", 1 - self._manifolds.states.ratio**2, by_site)
        return by_site.sum(axis=1) @ (totals[0] - totals) - np.einsum("tnab,tnbi->tai", barred, lost)
