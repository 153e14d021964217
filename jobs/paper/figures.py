"""Run the jobs of the paper's Figs. 3 to 11, draw them, and print the numbers that test their claims."""

import argparse
import sys
from collections.abc import Callable

import bra_size
import decomposition
import defect
import h_aggregates
import j_aggregates
import scaling
import single_trajectories
from matplotlib.figure import Figure
from runs import Runs

from hopsfarm import HopsfarmError

FIGURES: dict[int, Callable[[Runs], Figure]] = {
    3: decomposition.draw,
    4: single_trajectories.draw,
    5: bra_size.draw_normalised,
    6: scaling.draw_basis_sizes,
    7: scaling.draw_methods,
    8: j_aggregates.draw,
    9: defect.draw,
    10: bra_size.draw_absolute,
    11: h_aggregates.draw,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("figures", nargs="*", type=int, metavar="FIGURE", help="3 to 11; all by default")
    parser.add_argument("--full", action="store_true", help="the paper's sizes and counts of trajectories")
    parser.add_argument("--times", type=int, default=1, help="multiplies the counts of trajectories")
    parser.add_argument("--workers", type=int, help="local processes; all cores by default")
    arguments = parser.parse_args()
    if unknown := set(arguments.figures) - set(FIGURES):
        parser.error(f"there is no figure {min(unknown)}: choose from 3 to 11")
    for number in arguments.figures or FIGURES:
        print(f"Fig. {number}", flush=True)
        runs = Runs(arguments.full, arguments.workers, arguments.times)
        try:
            figure = FIGURES[number](runs)
        except HopsfarmError as error:
            sys.exit(f"Fig. {number}: {error}\nIts results are in {runs.folder}")
        picture = runs.folder / f"fig{number:02}.png"
        figure.savefig(picture, dpi=90)
        print(f"  {picture}, from {sum(runs.cpu_times.values()):.0f} s of CPU", flush=True)


if __name__ == "__main__":
    main()
