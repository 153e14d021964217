"""A result as a notebook shows it."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from hopsfarm import limits
from hopsfarm.analysis.axis import Axis
from hopsfarm.analysis.curves import curves_of, kind_for
from hopsfarm.analysis.display import Block, displayed, html_of
from hopsfarm.analysis.excitons import EXCITON_TITLE, exciton_rows, excitons
from hopsfarm.errors import InputError
from hopsfarm.results.bias import bias_lines
from hopsfarm.results.headlines import peak_positions, percent
from hopsfarm.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_result(
    result: Result, kind: str | None, axis: str | Axis, normalize: bool, weighted: bool
) -> "Figure":
    from hopsfarm.analysis.figures import FIGURES
    from hopsfarm.analysis.plots import View

    if (kind := kind_for(result, kind)) not in FIGURES:
        raise InputError(f"the kind is one of {', '.join(FIGURES)}, not {kind}")
    along = Axis(axis) if isinstance(axis, str) else axis
    view = View(replace(along, weighted=weighted or along.weighted), normalize=normalize)
    return displayed(FIGURES[kind]({"": result}, view))


def _blocks(result: Result) -> Iterator[Block]:
    rows = [("signal", "peaks (cm⁻¹)", "error")]
    for curve in curves_of(result) if result.trajectories and result.signals else ():
        peaks = peak_positions(curve.frequency, curve.spectrum, curve.error)
        error = float(curve.pick(curve.signal.relative_error))
        rows.append((curve.title, ", ".join(f"{peak:z.0f}" for peak in peaks), percent(error)))
    rows += [(s.name, "", percent(s.judged_error)) for s in result.series.values() if s.judged != "no"]
    yield f"{result.trajectories:,} trajectories{', not complete' * (not result.complete)}", rows
    if result.job["system"]["sites"] <= limits.EXCITON_SITES:
        yield EXCITON_TITLE, exciton_rows(excitons(result))
    yield from ((line, []) for line in (*bias_lines(result), *result.warnings))


def result_html(result: Result) -> str:
    return html_of(_blocks(result))
