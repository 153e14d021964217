"""hopsfarm check"""

import argparse

from hopsfarm.cli.arguments import add_job_arguments, duration
from hopsfarm.farm.progress import Console
from hopsfarm.farm.stopping import Deadline


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_job_arguments(parser)
    parser.add_argument(
        "--trial",
        type=duration,
        default=3.0,
        metavar="SECONDS",
        help="how long to run trajectories on one core; 0 runs none (default: %(default)g)",
    )


def execute(arguments: argparse.Namespace) -> int:
    from hopsfarm.job import load_job

    job = load_job(arguments.job, arguments.overrides)
    # Only now, so that a bad job is refused before numba is loaded.
    from hopsfarm.convergence.overview import job_lines, trial_lines
    from hopsfarm.convergence.trial import run_trial
    from hopsfarm.simulation import Simulation, choose_settings

    console = Console()
    simulation = Simulation(job, Deadline().wait_for(lambda: choose_settings(job), inform=console.inform))
    settings = [f"  {line}" for line in simulation.describe()]
    console.inform("\n".join([*job_lines(job, simulation), "settings", *settings]))
    for warning in (*job.warnings, *simulation.warnings):
        console.warn(warning)
    if arguments.trial:
        trial = run_trial(simulation, arguments.trial)
        console.inform("\n".join(trial_lines(trial, simulation, job.sampling)))
        if arguments.workers:
            console.inform(
                f"  {arguments.workers} workers need about {arguments.workers * trial.memory / 1e9:.2g} GB"
            )
    console.inform(f"{arguments.job} is a valid job")
    return 0
