"""Figs. 6 and 7: the cost of a trajectory against the length of the chain."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from measures import mean, panels
from runs import Runs

_LONG = (2, 4, 10, 20, 50, 100, 1000, 10**6)
_FIELDS = {"cpu_time": "CPU time per trajectory (s)", "sites": "sites", "auxiliaries": "auxiliaries"}
_WHOLE = ("sampling.ket=all", "sampling.bra=all")
_DECOMPOSED = ("sampling.ket=sites", "sampling.bra=same")

Series = dict[int, np.ndarray]  # the records at each length


def _plain(runs: Runs, adaptive: bool = True) -> str:
    """The paper's hierarchy and bounds, with a longer step at the quick size."""
    bounds = "{delta_a: 1e-4, delta_s: 1e-4, update_every: 2, discard: 0.01}" if adaptive else "false"
    return (
        f"hops={{equations: plain, k_max: 15, dt: {runs.choose(4, 0.25)}, adaptive: {bounds}, levels: false}}"
    )


def _series(runs: Runs, name: str, lengths: Sequence[int], count: int, *overrides: str) -> Series:
    return {
        sites: runs.run(
            "scaling", f"{name}-{sites}", count, f"system.chain.sites={sites}", *overrides
        ).records()
        for sites in lengths
    }


def _draw(axes: Axes, series: Series, field: str, scale: float, label: str, style: str) -> None:
    means = [mean(scale * records[field]) for records in series.values()]
    values, errors = [point.value for point in means], [point.error or 0 for point in means]
    axes.errorbar(list(series), values, errors, fmt=style, markersize=4, capsize=2, label=label)
    axes.set(xscale="log", yscale="log", xlabel="sites in the chain")
    print(f"  {label}, {field}: " + "; ".join(f"{n}: {m}" for n, m in zip(series, means, strict=True)))


def draw_basis_sizes(runs: Runs) -> Figure:
    plain = _series(runs, "end-plain", _LONG, runs.choose(12, 2000), _plain(runs))
    default = _series(runs, "end-default", _LONG, runs.choose(100, 2000))
    figure, row = panels(1, 3, width=3.6)
    for axes, (field, title) in zip(row, _FIELDS.items(), strict=True):
        _draw(axes, plain, field, 1, "plain equations", "go-")
        _draw(axes, default, field, 1, "defaults", "bs-")
        axes.set_ylabel(title)
    row[1].legend(frameon=False)
    return figure


def draw_methods(runs: Runs) -> Figure:
    few, more = runs.choose(3, 1000), runs.choose(30, 1000)
    short, long = (2, 4, 10, 20, 50), (2, 4, 10, 20, 50, 100, 10**6)
    plain = (
        _series(runs, "fixed-plain", runs.choose((2, 3, 4), (2, 4, 6)), few, *_WHOLE, _plain(runs, False)),
        _series(runs, "whole-plain", short, few, *_WHOLE, _plain(runs)),
        _series(runs, "eod-plain", long, runs.choose(5, 1000), *_DECOMPOSED, _plain(runs)),
    )
    default = (
        _series(runs, "fixed-default", (2, 3, 4, 6), few, *_WHOLE, "hops.adaptive=false"),
        _series(runs, "whole-default", (*short, 100), few, *_WHOLE, "hops.adaptive=true"),
        _series(runs, "eod-default", long, more, *_DECOMPOSED),
    )
    methods = {"fixed basis": "ks-", "adaptive": "b^-", "adaptive with EOD": "go-"}
    figure, row = panels(1, 2, width=5)
    row[1].sharey(row[0])
    for axes, title, compared in zip(row, ("plain equations", "defaults"), (plain, default), strict=True):
        print(f"  {title}, for 1000 trajectories")
        for series, (label, style) in zip(compared, methods.items(), strict=True):
            _draw(axes, series, "cpu_time", 1000, label, style)
        axes.set(title=title, ylabel="CPU time for 1000 trajectories (s)")
    row[1].legend(frameon=False)
    return figure
