"""A Slurm of its own on the test hosts: apt-get install slurmctld slurmd slurm-client munge"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

from tests.farm.hosts import LOCAL, LOGIN, NODES
from tests.farm.processes import ENVIRONMENT, ROOT, mpirun, wait_until

_CONFIGURATION = """
ClusterName=test
SlurmctldHost={login}
AuthInfo=socket=/mnt/munge.socket,cred_expire=5
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
MpiDefault=pmi2
KillWait=5
ReturnToService=2
StateSaveLocation=/mnt/slurm
SlurmdSpoolDir=/mnt/slurm
SlurmctldPidFile=/mnt/slurmctld.pid
SlurmdPidFile=/mnt/slurmd.pid
TmpFS=/mnt/tmp
MailProg=/bin/true
NodeName={nodes} CPUs=2 RealMemory=16000
PartitionName=main Nodes={nodes} Default=YES State=UP
"""
_DAEMON = """
mkdir /mnt/slurm
munged --force --key-file={folder}/munge.key --socket=/mnt/munge.socket --pid-file=/mnt/munge.pid \
    --seed-file=/mnt/munge.seed --log-file=/mnt/munge.log
{daemon} -L {folder}/$(hostname).log
"""


def obstacle():
    missing = [tool for tool in ("slurmctld", "slurmd", "srun", "munged") if not shutil.which(tool)]
    return f"a test Slurm needs {', '.join(missing)}" if missing else None


def plugin():
    """What srun needs for the MPI of this Python."""
    version = subprocess.run([mpirun(1)[0], "--version"], capture_output=True, text=True).stdout
    return "pmi2" if "HYDRA" in version else "pmix"


class Slurm:
    """Its daemons end with the hosts. In its jobs, `hopsfarm` is the real program on a FakeJob."""

    def __init__(self, hosts):
        self.hosts, folder = hosts, hosts.folder
        (folder / "slurm.conf").write_text(_CONFIGURATION.format(login=LOGIN, nodes=",".join(NODES)))
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")  # unused; slurmd insists on one
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "hopsfarm").write_text(f'#!/bin/sh\nexec {sys.executable} -m tests.farm.program "$@"\n')
        (folder / "hopsfarm").chmod(0o755)
        path = os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])
        self.environment = ENVIRONMENT | LOCAL | {"SLURM_CONF": str(folder / "slurm.conf"), "PATH": path}
        for host in LOGIN, *NODES:
            daemon = "slurmctld" if host == LOGIN else "slurmd"
            self.ask(_DAEMON.format(folder=folder, daemon=daemon), host)
        wait_until(lambda: self.ask("sinfo --noheader --format=%t || true").split() == ["idle"], every=0.3)

    def ask(self, line, host=LOGIN, folder=None):
        return self.hosts.shell(host, line, env=os.environ | self.environment, cwd=folder)

    def submit(self, template, folder, changes):
        """A template of slurm/, on job.json, with `changes` by pattern. Gives the job's number."""
        text = (ROOT / "slurm" / f"{template}.sbatch").read_text()
        text = text.replace("job.yaml", "job.json").replace("(srun --mpi=pmi2)", f"(srun --mpi={plugin()})")
        for pattern, replacement in changes.items():
            text, count = re.subn(pattern, replacement, text)
            assert count, f"{template} has no {pattern}"
        (folder / "template.sbatch").write_text(text)
        return int(self.ask("sbatch --parsable template.sbatch", folder=folder))

    def show(self, job):
        return dict(re.findall(r"(\w+)=(\S*)", self.ask(f"scontrol show job {job}")))

    def drain(self):
        wait_until(lambda: not self.ask("squeue --noheader"), every=0.3)
