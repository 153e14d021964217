"""Where QuTiP's HEOM stops winning: the fluorescence of a chain, exactly and to a 1% error bar."""

from dataclasses import replace

from matplotlib.axes import Axes

from benchmarks.measure import simulation_of, table, trial
from benchmarks.workloads import WORKLOADS
from hopsfarm.job import load_job

DEPTH = 7


def compare(axes: Axes) -> None:
    from tests.exact.heom import Truncation
    from tests.exact.oracle import timed_responses

    rows, longest = [], 0.0
    for sites in (2, 4, 6, 8, 10):
        chain = replace(
            WORKLOADS["tetramer-coarse"], sites=sites, excited=tuple(range(1, sites + 1)), t2=400, t_max=240
        )
        job = chain.job()
        job["spectra"]["time_step"] = 8
        ours = trial(simulation_of(job), 300)
        # Each two sites more cost it about ten times as much.
        longest = timed_responses(load_job(job), Truncation(DEPTH, 0, 0))[1] if longest < 30 else float("nan")
        rows.append((sites, longest, ours.seconds_to(0.01)))
    table(
        "HEOM",
        ("sites", f"HEOM at depth {DEPTH}", "hopsfarm, to 1%"),
        *((sites, f"{heom:.3g} s" if heom > 0 else "not run", f"{hops:.3g} s") for sites, heom, hops in rows),
    )
    sizes, heom, hops = zip(*rows, strict=True)
    axes.semilogy(sizes, hops, "o-", label="hopsfarm, to a 1% error bar")
    axes.semilogy(sizes, heom, "s-", color="C7", label="HEOM (QuTiP)")
    axes.set(xlabel="sites", ylabel="CPU s")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize="small")
