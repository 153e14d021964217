"""Starting the real program on a fake job, and watching the processes that it starts."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import hopsfarm
from hopsfarm.farm.durable import Options, run_to_file
from hopsfarm.farm.progress import Watcher
from hopsfarm.farm.stopping import Deadline
from tests.farm.fake import read_log

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 120  # s; only a hang takes this long, however loaded the machine is
ENVIRONMENT = {
    "PYTHONPATH": str(ROOT),
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def mpirun(ranks, python=sys.executable):
    """The launcher of that Python's MPI: the one beside it, or else the system's."""
    beside = Path(python).with_name("mpirun")
    launcher = beside if beside.exists() else shutil.which("mpirun.openmpi") or shutil.which("mpirun")
    assert launcher, "there is no mpirun: install the extra [mpich]"
    return [str(launcher), "-n", str(ranks)]


def wait_until(condition, every=0.01, patience=PATIENCE):
    end = time.monotonic() + patience
    while not (answer := condition()):
        assert time.monotonic() < end, "waited in vain"
        time.sleep(every)
    return answer


def hanging(folder, count=3):
    """The processes that are inside an endless trajectory, once there are `count`."""
    wait_until(lambda: len(dict(read_log(folder, "hang"))) == count)
    return sorted(dict(read_log(folder, "hang")))


def saved_count(path):
    return hopsfarm.load(path).trajectories if path.exists() else 0


def run_here(job, output, watcher=None, **options):
    """In this process and, by default, with no other."""
    options = Options(**{"workers": 1} | options)
    return run_to_file(job.plan(), output, Deadline(), watcher or Watcher(), options)


class Running:
    """A command. Its processes are known by a working folder of their own, even once they are orphans."""

    def __init__(self, command, folder, environment=None):
        self._streams = [tempfile.TemporaryFile("w+") for _ in range(2)]  # noqa: SIM115
        self._home = Path(tempfile.mkdtemp(dir=folder)).resolve()
        self.process = subprocess.Popen(
            list(map(str, command)),
            cwd=self._home,
            env=os.environ | ENVIRONMENT | (environment or {}),
            stdin=subprocess.DEVNULL,
            stdout=self._streams[0],
            stderr=self._streams[1],
        )

    def family(self):
        """The ids of its living processes."""
        found = []
        for process in filter(str.isdecimal, os.listdir("/proc")):
            with suppress(OSError):
                if Path("/proc", process, "cwd").readlink() == self._home:
                    found.append(int(process))
        return found

    def send(self, number, processes=None):
        for process in self.family() if processes is None else processes:
            with suppress(ProcessLookupError):
                os.kill(process, number)

    def finish(self):
        """The exit status, once no process is left."""
        status = self.process.wait(PATIENCE)
        wait_until(lambda: not self.family())
        return status

    @property
    def stdout(self):
        return self._read(0)

    @property
    def stderr(self):
        return self._read(1)

    def _read(self, stream):
        return os.pread(self._streams[stream].fileno(), 2**20, 0).decode()

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        while family := self.family():
            self.send(signal.SIGKILL, family)
        self.process.wait()
        shutil.rmtree(self._home)
        if failure:
            print(self.stdout, self.stderr)
        for stream in self._streams:
            stream.close()


def start(job, folder, *arguments, ranks=0, workers=1, python=sys.executable, environment=None):
    """`hopsfarm run` into `folder`/job.h5, under MPI if `ranks` is given: a number, or a launcher."""
    program = [python, "-m", "tests.farm.program", "run", job.write(folder / "job.json")]
    program += ["--output", folder / "job.h5", *arguments]
    launcher = mpirun(ranks, python) if ranks and isinstance(ranks, int) else ranks
    command = [*launcher, *program] if ranks else [*program, "--workers", workers]
    return Running(command, folder, environment)


def complete(job, folder, *arguments, **team):
    """The same to its end; gives what it printed."""
    with start(job, folder, *arguments, **team) as run:
        assert run.finish() == 0
        return run.stdout
