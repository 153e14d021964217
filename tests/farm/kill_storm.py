"""Kill a run again and again with SIGKILL, and compare its end with an undisturbed run.

    python -m tests.farm.kill_storm --kills 200 [--mpio-python ENVIRONMENT/bin/python]

The second Python has an MPI build of h5py, and the same NumPy as the first.
"""

import argparse
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

from tests.farm.compare import assert_identical
from tests.farm.fake import FakeJob
from tests.farm.processes import complete, run_here, saved_count, start, wait_until

ENDLESS = FakeJob(trajectories=10**9, ranked=True, kets=500, seconds=0.001)


def storm(folder, kills, teams, seed=0):
    """Gives a tally of what was tried. Checkpoints follow each other so fast that many kills hit one."""
    chance, tally, output, count = random.Random(seed), Counter(), folder / "job.h5", 0
    for _ in range(kills):
        name, team = chance.choice(teams)
        with start(ENDLESS, folder, "--checkpoint-every", "0.01", **team) as run:
            if chance.random() < 0.85:
                wait_until(lambda: saved_count(output) > count or run.process.poll())  # noqa: B023
            earlier = run.family()
            time.sleep(chance.uniform(0.05, 0.5))
            assert run.process.poll() is None, "the run ended by itself"
            lasting = [process for process in earlier if _is_rank_or_launcher(process)] or [run.process.pid]
            victims = {"all": None, "one": [chance.choice(lasting)], "first": [run.process.pid]}
            whom = chance.choice(list(victims))
            run.send(signal.SIGKILL, victims[whom])
            run.finish()
        assert (now := saved_count(output)) >= count, "saved trajectories were lost"
        count = now
        tally.update([name, f"killed {whom}"])
        tally["left a draft"] += any(folder.rglob("*.draft"))

    job = replace(ENDLESS, trajectories=count + 100, seconds=0)
    complete(job, folder)
    run_here(job, folder / "undisturbed.h5")
    assert_identical(output, folder / "undisturbed.h5")
    tally["trajectories"] = job.trajectories
    return tally


def _is_rank_or_launcher(process):
    """And not one of the brief commands that libraries run while they are imported."""
    try:
        return (
            Path(f"/proc/{process}/comm").read_text().startswith(("python", "mpi", "hydra", "orte", "prte"))
        )
    except OSError:
        return False


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--mpio-python")
    arguments = parser.parse_args()
    teams = [("local", {"workers": count}) for count in (1, 2, 3)]
    teams += [("MPI, serial HDF5", {"ranks": count}) for count in (2, 3, 5)]
    if arguments.mpio_python:
        teams += [("MPI, mpio", {"ranks": count, "python": arguments.mpio_python}) for count in (2, 3, 4)]
    with tempfile.TemporaryDirectory() as folder:
        tally = storm(Path(folder), arguments.kills, teams, arguments.seed)
    print(*(f"{count:8} {what}" for what, count in sorted(tally.items())), sep="\n")
    print("the file was always readable, and ended identical to an undisturbed run")


if __name__ == "__main__":
    sys.exit(main())
