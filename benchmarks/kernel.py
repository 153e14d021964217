"""How well the time step uses the CPU, and where the time goes. Some of it needs binutils and perf."""

import collections
import os
import pickle
import re
import shutil
import signal
import subprocess
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.measure import simulation_of, table, trial
from benchmarks.workloads import ONE_LEVEL, WORKLOADS
from hopsfarm.engines.hierarchy.kernel.propagator import propagate

# Operations of one stage on one lane: the diagonal and the sums, two couplings, the integrator's
# weights; then a raising and a lowering link.
_FLOPS_PER_ROW, _FLOPS_PER_LINK = 14 + 8 + 16, 11 + 6


def rate() -> None:
    matrix = np.ones((1500, 1500), np.float32)
    began = time.process_time()
    for _ in range(5):
        matrix @ matrix
    peak = 5 * 2 * len(matrix) ** 3 / (time.process_time() - began)
    rows = []
    for sites, depth in ((8, 3), (16, 2), (32, 2)):
        chain = replace(WORKLOADS["tetramer-paper"], sites=sites, t2=4000, t_max=4)
        measured = trial(
            simulation_of(chain.job({"dt": 2, "k_max": depth, "adaptive": False, **ONE_LEVEL})), 5
        )
        links = sites * depth / (sites + depth)  # the mean number of excited modes
        flops = 4 * 2000 * measured.auxiliaries * sites * (_FLOPS_PER_ROW + links * _FLOPS_PER_LINK)
        speed = flops / measured.seconds
        rows.append((f"{measured.auxiliaries:.0f} × {sites}", f"{speed / 1e9:.0f}", f"{speed / peak:.0%}"))
    table("Kernel rate", ("auxiliaries × sites", "GFLOP/s", f"of a matrix product's {peak / 1e9:.0f}"), *rows)


def _output(*command: object) -> str:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, check=True).stdout


def _machine_code(folder: str) -> Path:
    """The object file that numba cached for `propagate`."""
    cached = max(Path(propagate.stats.cache_path).glob("propagator.propagate*.nbc"), key=os.path.getmtime)
    path = Path(folder, "propagate.o")
    path.write_bytes(pickle.loads(cached.read_bytes())[0][2][0])
    return path


def instructions() -> None:
    if not shutil.which("objdump"):
        return
    with tempfile.TemporaryDirectory() as folder:
        listing = _output("objdump", "-d", "--no-show-raw-insn", _machine_code(folder))
    steps = next(part for part in listing.split("\n\n") if "take_steps" in part.partition("\n")[0])
    arithmetic = re.findall(r"\tv?(?:add|sub|mul|fn?m(?:add|sub)\d+)([ps])[sd]\s.*%([xyz])mm\d+", steps)
    kinds = collections.Counter(
        "scalar" if form == "s" else f"vector, {register}mm" for form, register in arithmetic
    )
    table("Arithmetic instructions of the time step", ("kind", "count"), *kinds.most_common())


def _publish_symbols(folder: str) -> Path:
    """Tell perf where the functions of `propagate` lie in this process."""
    from numba.core.registry import cpu_target

    rows = [
        line.split() for line in _output("nm", "-S", "--defined-only", _machine_code(folder)).splitlines()
    ]
    symbols = [(int(row[0], 16), row[1], row[3]) for row in rows if len(row) == 4 and row[2] in "TtWw"]
    offset, _, wrapper = next(symbol for symbol in symbols if symbol[2].startswith("_ZN7cpython"))
    address_of = cpu_target.target_context.codegen()._engine.get_function_address
    base = address_of(wrapper) - offset
    # Entry points share one copy of an inner function, which may lie in the code of another.
    places = {
        (place, size, name) for start, size, name in symbols for place in (base + start, address_of(name))
    }
    path = Path(f"/tmp/perf-{os.getpid()}.map")
    path.write_text("".join(f"{place:x} {size} {name[:80]}\n" for place, size, name in places if place))
    return path


def _activity(sample: str) -> str:
    if "take_steps" in sample:
        return "time steps"
    if re.search(r"5noise|log|sincos|sqrt", sample):
        return "noise"
    return "Python" if re.search(r"libpython|bin/python|numpy", sample) else "basis updates"


def shares() -> None:
    if not (shutil.which("perf") and shutil.which("nm")):
        return
    columns, rows = ("time steps", "basis updates", "noise", "Python"), []
    for name, count in (
        ("tetramer-coarse", 2000),
        ("middle-coarse", 300),
        ("pbi-paper", 4),
        ("edge-paper", 4),
    ):
        workload, same = WORKLOADS[name], name == "edge-paper"
        simulation = simulation_of(workload.same_settings() if same else workload.job(ONE_LEVEL))
        with tempfile.TemporaryDirectory() as folder:
            symbols, data = _publish_symbols(folder), Path(folder, "perf.data")
            recorder = subprocess.Popen(["perf", "record", "-q", "-o", str(data), "-p", str(os.getpid())])
            time.sleep(1)
            trial(simulation, count)
            recorder.send_signal(signal.SIGTERM)
            recorder.wait()
            counts = collections.Counter(
                map(_activity, _output("perf", "script", "-i", data, "-F", "ip,sym,dso").splitlines())
            )
            symbols.unlink()
        label = f"`{name}`, {'same settings' if same else 'defaults'}"
        rows.append((label, *(f"{counts[column] / counts.total():.0%}" for column in columns)))
    table("Shares of the time", ("workload", *columns), *rows)
