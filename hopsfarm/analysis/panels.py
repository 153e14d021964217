"""What the whole pictures share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hopsfarm.analysis import plots
from hopsfarm.analysis.axis import Axis
from hopsfarm.results.result import Result

Results = Mapping[str, Result]  # by label
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))


@dataclass(frozen=True)
class View:
    axis: Axis = plots.WAVENUMBERS
    limits: Sequence[float] | None = None  # on `axis`
    normalize: bool = False
    t2: Sequence[float] | None = None  # by default a series has all, and other pictures the longest
    bands: bool = False
    measured: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # by signal
    at: Sequence[float] | None = None  # on `axis`: where the kinetics are taken


def literal(text: str) -> str:
    """Matplotlib reads $ as mathematics, and hides a label that starts with _."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def make_panels(count: int, share_x: bool = False) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(7, 1.6 + 2.6 * count), layout="constrained")
    return figure, list(figure.subplots(count, sharex=share_x, squeeze=False)[:, 0])
