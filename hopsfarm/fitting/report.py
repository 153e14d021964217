"""What a fit found, as objects, text, JSON, a table for notebooks and a picture."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hopsfarm.analysis.axis import QUANTITIES
from hopsfarm.analysis.display import Block, displayed, html_of
from hopsfarm.analysis.resampling import Measured
from hopsfarm.analysis.summary_text import aligned

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STRONG, _MOST_PAIRS = 0.7, 10  # a correlation, which doubles a variance; those that the text lists
_MOST_RIVALS = 5  # in the text, unless they fit as well
_MOST_PARTS = 6  # of a combination, in the text


@dataclass(frozen=True)
class FittedValue:
    """One parameter.

    Attributes:
        value: At the minimum.
        error: Its standard error, from the data and the trajectories.
        start: Its value in the job.
        sampling_error: The part of the error that comes from the trajectories.
        at_bound: `min`, `max` or None.
        fixed: Whether the data and the priors fix it. If not, the error is only a rough size.
        label: Of its site, if a structure gave one.
    """

    value: float
    error: float
    start: float
    sampling_error: float
    at_bound: str | None
    fixed: bool
    label: str

    def __str__(self) -> str:
        return str(Measured(self.value, self.error))


@dataclass(frozen=True, eq=False)
class Solution:
    """One minimum of χ².

    Attributes:
        chi_square: On the same weights for all solutions.
        chi_square_error: From the trajectories. A solution that is clearly worse gets few.
        as_good: Whether it fits about as well as the best.
        parameters: A `FittedValue` by name, such as `system.energies[3]`.
        correlations: (P, P) in that order.
        unfixed: Moves of one standard error, by name, that the data leave open.
    """

    chi_square: float
    chi_square_error: float
    as_good: bool
    parameters: Mapping[str, FittedValue]
    correlations: np.ndarray
    unfixed: tuple[Mapping[str, float], ...]


@dataclass(frozen=True, eq=False)
class FittedSpectrum:
    """One measurement, and the best solution over it.

    Attributes:
        name: Its signal, and its number in `fit.data` where several share one.
        signal: As in the job.
        understood: What was read, in words.
        unit: Of the `axis`.
        points: Those that were fitted.
        independent_points: As many as the residuals show.
        rms: Of the residuals, over the measured peak.
        reduced_chi_square: If it has given errors.
        fits: Whether the residuals are no more than noise.
        axis: (W,) as in the table.
        measured: (W,)
        fitted: (W,) with its scale and baseline.
        job: The fitted job, with this measurement's `set`.
    """

    name: str
    signal: str
    understood: str
    unit: str
    points: int
    independent_points: float
    rms: float
    reduced_chi_square: float | None
    fits: bool
    axis: np.ndarray = field(repr=False)
    measured: np.ndarray = field(repr=False)
    fitted: np.ndarray = field(repr=False)
    job: dict[str, Any] = field(repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A finished fit. It prints as its report.

    Attributes:
        solutions: The distinct minima, best first.
        spectra: A `FittedSpectrum` for each of `fit.data`.
        notes: What a reader should be warned of.
        trajectories: The fresh ones of the last correction.
        job: An ordinary job with the best values, for `run`.
        folder: Of the files, or None.
    """

    solutions: tuple[Solution, ...]
    spectra: tuple[FittedSpectrum, ...]
    notes: tuple[str, ...]
    trajectories: int
    job: dict[str, Any]
    folder: Path | None = None

    @property
    def parameters(self) -> Mapping[str, FittedValue]:
        """Those of the best solution."""
        return self.solutions[0].parameters

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values, without the curves and the jobs."""
        return {
            "solutions": [
                asdict(own) | {"correlations": own.correlations.tolist()} for own in self.solutions
            ],
            "spectra": [
                {key: value for key, value in vars(own).items() if not isinstance(value, np.ndarray | dict)}
                for own in self.spectra
            ],
            "notes": list(self.notes),
            "trajectories": self.trajectories,
        }

    def _blocks(self) -> Iterator[Block]:
        best = self.solutions[0]
        rows: list[tuple[str, ...]] = [("parameter", "value", "start", "")]
        for name, own in best.parameters.items():
            flags = ["not fixed by the data"] * (not own.fixed) + [f"at its {own.at_bound}"] * bool(
                own.at_bound
            )
            rows.append((f"{name} {own.label}".strip(), str(own), f"{own.start:.6g}", ", ".join(flags)))
        yield (
            f"best fit: χ² = {best.chi_square:.1f}, on {self.trajectories:,} trajectories; ± is one σ",
            rows,
        )
        rows = [("spectrum", "points", "independent", "rms over the peak")]
        rows += [(s.name, str(s.points), f"{s.independent_points:.0f}", f"{s.rms:.2%}") for s in self.spectra]
        yield "residuals", rows
        names = list(best.parameters)
        pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -abs(best.correlations[pair]))
        strong = [pair for pair in pairs[:_MOST_PAIRS] if abs(best.correlations[pair]) >= _STRONG]
        rows = [(names[a], names[b], f"{best.correlations[a, b]:+.2f}") for a, b in strong]
        yield (
            ("strongest correlations", [("of", "with", ""), *rows])
            if rows
            else (f"no correlation reaches {_STRONG}", [])
        )
        if best.unfixed:
            yield (
                "combinations that the data do not fix",
                [("a move of one standard error",), *map(_words, best.unfixed)],
            )
        if others := [s for n, s in enumerate(self.solutions[1:]) if s.as_good or n < _MOST_RIVALS]:
            rows = [("solution", *(str(self.solutions.index(own) + 1) for own in others))]
            rows.append(("χ²", *(str(Measured(own.chi_square, own.chi_square_error)) for own in others)))
            rows.append(("fits as well", *("yes" if own.as_good else "no" for own in others)))
            yield (
                "other minima",
                rows + [(name, *(str(own.parameters[name]) for own in others)) for name in names],
            )
        yield from ((f"note: {note}", []) for note in self.notes)

    def __str__(self) -> str:
        blocks = (
            "\n" * bool(rows) + "\n".join([title, *aligned(rows), *[""] * bool(rows)])
            for title, rows in self._blocks()
        )
        return "\n".join(blocks).replace("\n\n\n", "\n\n").strip()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return html_of(self._blocks())

    def plot(self) -> "Figure":
        """Each measurement with the best fit, and its residuals below."""
        from matplotlib.figure import Figure

        from hopsfarm.analysis.plots import typeset

        columns = min(len(self.spectra), 2 if len(self.spectra) == 4 else 3)
        rows = -(-len(self.spectra) // columns)
        figure = Figure(figsize=(1.5 + 4 * columns, 4.2 * rows), layout="constrained")
        grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
        for number, own in enumerate(self.spectra):
            row, column = divmod(number, columns)
            above = figure.add_subplot(grid[2 * row, column])
            below = figure.add_subplot(grid[2 * row + 1, column], sharex=above)
            dots: dict[str, Any] = {"color": "black", "linestyle": "none", "marker": ".", "markersize": 3}
            above.plot(own.axis, own.measured, label="measured", **dots)
            above.plot(own.axis, own.fitted, color="C3", label="fit")
            above.set_title(own.name.replace("_", " "), fontsize="medium")
            above.tick_params(labelbottom=False)
            above.locator_params("x", nbins=6)
            below.plot(own.axis, 100 * (own.measured - own.fitted) / abs(own.measured).max(), **dots)
            below.set(
                xlabel=typeset(f"{QUANTITIES.get(own.unit, 'energy')} ({own.unit})"), ylabel="residual (%)"
            )
            for axes in above, below:
                axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        figure.axes[0].legend(frameon=False, fontsize="small")
        return displayed(figure)


def _words(move: Mapping[str, float]) -> tuple[str]:
    parts = [f"{name} {size:+.3g}" for name, size in move.items()]
    return (", ".join(parts[:_MOST_PARTS]) + ", …" * (len(parts) > _MOST_PARTS),)
