"""What the farm costs: python benchmarks/farm.py [SECTION]... [--job FILE]

It needs the extra [mpich], strace, two idle cores and, for the 64 ranks, about 12 GB. It takes 20 minutes.
"""

import argparse
import itertools
import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import hopsfarm
from hopsfarm.farm.durable import Options
from hopsfarm.farm.machine import cpu_type
from hopsfarm.results.file import load_checkpoint, save
from hopsfarm.results.storage import RecordFile, write_records

HERE = Path(__file__).resolve().parent
BATH = {
    "temperature": 295,
    "components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50, "high_temperature": True}}],
}
DIMER = {
    "system": {"chain": {"sites": 2, "coupling": -100}},
    "bath": BATH,
    "spectra": {"absorption": {"t_max": 250}, "fluorescence": {"t2": 400, "t_max": 500}},
    "sampling": {"trajectories": 1, "seed": 1},
}
MAPS = DIMER | {
    "system": {"chain": {"sites": 4, "coupling": -100}},
    "spectra": {
        "two_dimensional": {"t1_max": 252, "t2": [0, 100, 200, 300, 400], "t_max": 252},
        "time_step": 4,
    },
}
MORE_JOBS = []  # whose efficiency is projected too
TEAMS = {"1 worker": {"workers": 1}, "--workers 2": {"workers": 2}, "mpirun -n 2": {"ranks": 2}}


def row(measure, value):
    print(f"  {measure:<66}{value}", flush=True)


def mpirun(ranks):
    return [str(Path(sys.executable).with_name("mpirun")), "-n", str(ranks)]


def run(output, trajectories, *flags, workers=1, ranks=0, job="job.yaml"):
    """The command on the dimer. Gives its wall time in s, and its peak memory in MB."""
    command = [sys.executable, "-m", "hopsfarm", "run", job, "--output", output, "--overwrite", *flags]
    command += ["--set", f"sampling.trajectories={trajectories}", "--set", "sampling.target_error=null"]
    command = [*mpirun(ranks), *command] if ranks else [*command, "--workers", str(workers)]
    began = time.perf_counter()
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
    errors = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 75):
        sys.exit(errors)
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def median_time(function, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return statistics.median(times)


def startup():
    """Start-up with a warm cache, as a median of seven: until one trajectory is on disk, and until exit"""
    for name, team in TEAMS.items():
        times = []
        for _ in range(7):
            began = time.time()
            whole, _ = run("one.h5", 1, **team)
            times.append((os.path.getmtime("one.h5") - began, whole))
        row(name, "{:.2f} s, {:.2f} s".format(*np.median(times, axis=0)))


def rate(output, seconds, **team):
    run(output, 10**9, "--max-time", str(seconds), **team)
    return hopsfarm.load(output).starts[-1]["rate"]


def throughput():
    """Throughput from the first trajectory on, over three runs of each team in turn"""
    # A second process is ready about a second after the first, which shows in a short run.
    for seconds in 8, 30:
        rates = np.zeros(len(TEAMS) + 1)
        for _ in range(3):
            rates[:-1] += [rate("rate.h5", seconds, **team) / 3 for team in TEAMS.values()]
            with ThreadPoolExecutor() as pool:
                rates[-1] += sum(pool.map(rate, ["left.h5", "right.h5"], [seconds] * 2)) / 3
        for name, measured in zip([*TEAMS, "two separate jobs at once"], rates, strict=True):
            row(f"{name}, for {seconds} s", f"{measured:,.0f} a second, {measured / rates[0]:.2f}x")


def growth():
    """Memory, and a checkpoint with a minute's records, against the stored trajectories"""
    for count in 1_000, 10_000:
        _, memory = run("stored.h5", count)
        seconds = checkpoint_time(Path("stored.h5"))
        share = seconds / Options.checkpoint_every
        row(f"{count:,} trajectories", f"{memory:.0f} MB; {seconds * 1e3:.0f} ms, {share:.3%} of the run")


def checkpoint_time(path):
    result, state = load_checkpoint(path)
    rows = np.resize(result.records(), round(result.starts[-1]["rate"] * Options.checkpoint_every))

    def checkpoint():
        write_records(RecordFile(Path("records.h5"), "run", rows.dtype, {}), rows)
        save(Path("copy.h5"), result, result, state)

    return median_time(checkpoint, 9)


def measured_costs(job):
    """Rank 0's costs, and the time that the start is taken to last."""
    from farm_projection import Costs

    run("one.h5", 1, job=job)  # fills the kernel cache
    before = os.times()
    run("one.h5", 1, job=job)
    alone = sum(os.times()[2:4]) - sum(before[2:4])  # of CPU, which other users of this machine leave be
    start_up = max(5.0, 2 * alone)  # ranks load the kernels in turns
    probe = [*mpirun(2), sys.executable, str(HERE / "farm_projection.py"), job]
    costs = Costs(**json.loads(subprocess.run(probe, check=True, stdout=subprocess.PIPE).stdout))
    row(
        f"measured, for each batch of {costs.node_bytes / 1e3:,.0f} kB (MPI, merge)",
        f"{costs.batch * 1e6:,.0f} us",
    )
    row("measured, for each record in it (serial HDF5)", f"{costs.trajectory * 1e9:.0f} ns")
    row("measured, for a worker to send it", f"{costs.sending * 1e6:,.0f} us")
    row("measured, for the error so far", f"{costs.error * 1e6:,.0f} us")
    row("measured, for a checkpoint", f"{costs.checkpoint * 1e3:,.0f} ms + {costs.node * 1e6:,.0f} us a node")
    row("measured, for the closing", f"{costs.closing:.2f} s")
    row("assumed, for the start", f"{start_up:.1f} s")
    return costs, start_up


def trajectory_time(job):
    run("some.h5", 200, job=job)
    return hopsfarm.load("some.h5").cpu_time / 200


def projection():
    """Rank 0: measured cost, and PROJECTED efficiency of a ten-minute job"""
    from farm_projection import project

    jobs = {"job.yaml": [0.02, 0.001]} | dict.fromkeys(MORE_JOBS)
    for job, durations in jobs.items():
        print(f"  {Path(job).name}")
        costs, start_up = measured_costs(job)
        for seconds, ranks in itertools.product(durations or [trajectory_time(job)], (512, 4096)):
            shares = (
                project(costs, ranks, seconds, start_up, *every).efficiency for every in ((), (math.inf,))
            )
            what = f"projected, {ranks:,} ranks, {seconds * 1e3:.2g} ms a trajectory"
            row(what, "{:.1%}; with --all-records, {:.1%}".format(*shares))


def maps():
    """The same for maps of 64 x 64 x 5: the efficiency; how busy rank 0 is; its nodes behind gaps"""
    from farm_projection import project

    Path("maps.yaml").write_text(json.dumps(MAPS))
    costs, start_up = measured_costs("maps.yaml")
    cases = itertools.product((512, 1024), (trajectory_time("maps.yaml"), 0.2, 2.0), (False, True))
    for ranks, seconds, to_target in cases:
        share, busy, ahead = project(costs, ranks, seconds, start_up, to_target=to_target)
        what = (
            f"projected, {ranks:,} ranks, {seconds * 1e3:,.0f} ms a trajectory{', to a target' * to_target}"
        )
        row(what, f"{share:.1%}; {busy:.0%}; {ahead / 1e9:.1f} GB")


def memory():
    """A worker's peak memory; the same without what it shares with its host; the shared copy"""
    from farm_footprint import systems, worker_memory

    for name, system in systems().items():
        for engine, signals in ("hierarchy", DIMER["spectra"]), ("paths", {"absorption": {"t_max": 250}}):
            job = DIMER | {"system": system, "spectra": signals | {"engine": engine}}
            job["bath"] = BATH | {"components": [{"drude_lorentz": {"reorganization": 35, "gamma": 50}}]}
            row(f"{name}, {engine}", "{:.0f} MB; {:.0f} MB; {:.0f} MB".format(*worker_memory(mpirun, job)))


def files():
    """File calls, by strace"""
    from farm_footprint import file_calls

    worker, first = file_calls(mpirun, "job.yaml")
    row("a worker, and rank 0", f"{worker:,} and {first:,}: {worker / first:.0%}")


def identity():
    """64 oversubscribed ranks against one worker"""
    run("alone.h5", 3000)
    seconds, _ = run("crowd.h5", 3000, ranks=64)
    alone, crowd = hopsfarm.load("alone.h5"), hopsfarm.load("crowd.h5")
    same = all(
        getattr(signal, name).tobytes() == getattr(crowd.signals[signal.name], name).tobytes()
        for signal in alone.signals.values()
        for name in ("response", "response_error", "spectrum", "spectrum_error", "blocks", "error_history")
    )
    row(f"3,000 trajectories in {seconds:.0f} s", "identical to the last bit" if same else "DIFFERENT")
    if not same:
        sys.exit(1)


def main():
    every = startup, throughput, growth, memory, files, projection, maps, identity
    sections = {section.__name__: section for section in every}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"of {', '.join(sections)}")
    parser.add_argument("--job", action="append", default=[], help="project the efficiency of this job too")
    arguments = parser.parse_args()
    chosen = arguments.sections or list(sections)
    MORE_JOBS.extend(map(os.path.abspath, arguments.job))
    if unknown := set(chosen) - set(sections):
        parser.error(f"no such section: {', '.join(unknown)}")
    print(f"{cpu_type()}, {os.cpu_count()} cores; a dimer's absorption and fluorescence")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        Path("job.yaml").write_text(json.dumps(DIMER))
        run("one.h5", 1)  # fills the kernel cache
        for name in chosen:
            print(f"\n{sections[name].__doc__}")
            sections[name]()


if __name__ == "__main__":
    main()
