"""Several hosts on this machine, in namespaces. It needs root, and `ip` from iproute2.

Each has its own name, address, processes, /dev/shm and /mnt, which holds its temporary folder and kernel
cache. All other files are shared. The bridge is inside the login host, so no packet can leave.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from tests.farm.processes import ROOT, mpirun, wait_until

LOGIN, NODES = "login", ("node1", "node2", "node3")
ADDRESSES = {name: f"10.77.0.{number}" for number, name in enumerate((LOGIN, *NODES), 1)}
LOCAL = {"TMPDIR": "/mnt/tmp", "HOPSFARM_CACHE": "/mnt/kernels"}
_UNSHARE = ["unshare", "--net", "--uts", "--ipc", "--mount", "--pid", "--mount-proc", "--kill-child"]

_BOOT = """
set -e
hostname "$1"
mount --bind "$2/hosts" /etc/hosts
mount -t sysfs none /sys
mount -t tmpfs none /dev/shm
mount -t tmpfs none /mnt
mkdir /mnt/tmp
ip link set lo up
echo up
read -r _ || true  # until the tests end, however they do; meanwhile this shell reaps orphans
"""
# In the place of ssh.
_REMOTE_SHELL = """#!/bin/bash
while [[ $1 == -* ]]; do shift; done
exec {folder}/"$1".enter sh -c "${{*:2}}"
"""


def obstacle():
    """Why this machine cannot make hosts, if it cannot."""
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        return f"test hosts need {' and '.join(missing)}"
    if any(Path(folder).is_relative_to("/mnt") for folder in (ROOT, sys.prefix, tempfile.gettempdir())):
        return "test hosts hide /mnt, where this clone, its Python or the temporary folder lies"
    trial = "ip link add b0 type bridge && ip link add v0 type veth peer v1 && mount -t sysfs none /sys"
    tried = subprocess.run([*_UNSHARE, "sh", "-c", trial], capture_output=True, text=True)
    return f"this user cannot make network namespaces: {tried.stderr.strip()}" if tried.returncode else None


class Hosts:
    def __init__(self, folder):
        self.folder = folder
        self._keepers, self._first = {}, {}
        names = {"localhost": "127.0.0.1"} | ADDRESSES
        (folder / "hosts").write_text("".join(f"{address} {name}\n" for name, address in names.items()))
        self._script("rsh", _REMOTE_SHELL.format(folder=folder))

    def __enter__(self):
        try:
            for name in ADDRESSES:
                self.boot(name)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for name in list(self._keepers):
            self.kill(name)

    def boot(self, name):
        # A node's processes lie within the login host's, which is what lets that host enter it.
        outside = [] if name == LOGIN else ["nsenter", "-t", self._first[LOGIN], "--pid", "--mount"]
        command = [*outside, *_UNSHARE, "bash", "-c", _BOOT, "-", name, self.folder]
        keeper = subprocess.Popen(list(map(str, command)), stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._keepers[name] = keeper
        assert keeper.stdout.readline() == b"up\n"
        first = keeper.pid
        while children := _children(first):
            (first,) = children
        self._first[name] = first
        if name == LOGIN:
            self.shell(LOGIN, "ip link add eth0 type bridge")
        else:
            seen = Path(f"/proc/{first}/status").read_text().partition("NSpid:")[2].split("\n")[0].split()[-2]
            self._script(
                f"{name}.enter", f'#!/bin/sh\nexec nsenter -t {seen} -n -u -i -m -p --wd="$PWD" "$@"\n'
            )
            self.shell(LOGIN, f"ip link add {name} type veth peer name eth0 netns {seen}")
            self.shell(LOGIN, f"ip link set {name} master eth0 up")
        # A host that boots again keeps its hardware address, which the others remember.
        hardware = f"02:00:00:00:00:0{ADDRESSES[name][-1]}"
        self.shell(name, f"ip addr add {ADDRESSES[name]}/24 dev eth0; ip link set eth0 address {hardware} up")

    def on(self, name):
        """What runs the command after it on a host, in the present folder."""
        return ["nsenter", "-t", str(self._first[name]), "-n", "-u", "-i", "-m", "-p", "--wd=."]

    def shell(self, name, line, **options):
        command = [*self.on(name), "bash", "-ec", line]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout

    def mpirun(self, ranks_on_each=1):
        """From the login host, over all nodes."""
        launcher = mpirun(ranks_on_each * len(NODES))
        places = ",".join(f"{node}:{ranks_on_each}" for node in NODES)
        version = subprocess.run([launcher[0], "--version"], capture_output=True, text=True).stdout
        if "HYDRA" in version:
            launcher += ["-launcher", "rsh", "-launcher-exec", self.folder / "rsh", "-hosts", places]
        else:
            launcher += ["--mca", "plm_rsh_agent", self.folder / "rsh", "--mca", "plm_rsh_no_tree_spawn", "1"]
            launcher += ["--bind-to", "none", "--host", places]
        return [*self.on(LOGIN), "env", *(f"{name}={path}" for name, path in LOCAL.items()), *launcher]

    def processes(self, name):
        """By their ids outside the host."""
        found, ours = [], os.readlink(f"/proc/{self._first[name]}/ns/pid")
        for process in filter(str.isdecimal, os.listdir("/proc")):
            with suppress(OSError):
                if os.readlink(f"/proc/{process}/ns/pid") == ours:
                    found.append(int(process))
        return found

    def ranks(self, name):
        found = []
        for process in self.processes(name):
            with suppress(OSError):
                if Path(f"/proc/{process}/comm").read_text().startswith("python"):
                    found += (
                        [process] if Path(f"/proc/{process}/cmdline").read_bytes() else []
                    )  # or it is dead
        return found

    def cut(self, name):
        self.shell(LOGIN, f"ip link set {name} nomaster")

    def freeze(self, name):
        _signal(self.processes(name), signal.SIGSTOP)

    def kill(self, name):
        keeper = self._keepers.pop(name)
        if first := self._first.pop(name, None):
            _signal([first], signal.SIGKILL)
        if LOGIN in self._first:  # nsenter stops when its child does, and has to reap it
            _signal(self.processes(LOGIN), signal.SIGCONT)
        keeper.kill()
        keeper.wait()
        keeper.stdin.close()
        keeper.stdout.close()

    def reboot(self, name):
        if name in self._keepers:
            self.kill(name)
        self.shell(LOGIN, f"ip link del {name} 2>/dev/null || true")
        wait_until(lambda: f" {name}@" not in self.shell(LOGIN, "ip link"))
        self.boot(name)

    def _script(self, name, text):
        (self.folder / name).write_text(text)
        (self.folder / name).chmod(0o755)


def _signal(processes, number):
    for process in processes:
        with suppress(ProcessLookupError):
            os.kill(process, number)


def _children(process):
    return [int(child) for child in Path(f"/proc/{process}/task/{process}/children").read_text().split()]
