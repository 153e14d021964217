"""Everything that shapes the rates of one realisation, beside the job."""

from dataclasses import dataclass, field, replace
from typing import Self

from hopsfarm.engines.paths.settings import Contour, Tuning
from hopsfarm.model.problem import Window


@dataclass(frozen=True)
class RateSettings:
    """All domains share two contours, which are read at every step. Each half of the paths has `draws`."""

    absorption: Contour  # as long as the overlap of two lines is followed
    emission: Contour  # at least as long
    window: Window  # the times from which a spectrum of the emission is taken
    cosine: bool  # whether those get the cosine window
    longest: float  # fs; the bound on the overlap's length, before `tighten`
    # What the pilot has measured in the populations.
    noise_bias: float = 0.0
    end_bias: float = 0.0
    pumped: Contour | None = None  # of the absorption that a coloured pump is laid over
    probed: Contour | None = None  # of the difference spectra, where some have no closed form
    probe_draws: float = 1.0  # for each draw of the rates
    # For a comparison: tighter settings, on whose segments the noise is drawn.
    noise_of: "RateSettings | None" = field(default=None, repr=False)

    @property
    def step(self) -> float:
        return self.absorption.step

    @property
    def span(self) -> float:
        return self.step * (self.absorption.points - 1)

    @property
    def tuning(self) -> Tuning:
        return self.absorption.tuning

    @property
    def draws_of_the_probe(self) -> int:
        """In each half."""
        return max(round(self.probe_draws * self.tuning.draws), 1)

    def tuned(self, tuning: Tuning) -> Self:
        absorption, emission = (replace(own, tuning=tuning) for own in (self.absorption, self.emission))
        pumped, probed = (own and replace(own, tuning=tuning) for own in (self.pumped, self.probed))
        return replace(self, absorption=absorption, emission=emission, pumped=pumped, probed=probed)

    def with_draws(self, draws: int) -> Self:
        return self.tuned(replace(self.tuning, draws=draws))
