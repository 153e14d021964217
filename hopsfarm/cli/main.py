"""The program: it picks the command, and turns what happens into one message and an exit status."""

import io
import os
import sys
import time
from collections.abc import Sequence
from contextlib import nullcontext, suppress
from importlib import import_module
from typing import NoReturn

from hopsfarm.errors import HopsfarmError, InputError, Stopped
from hopsfarm.farm.imports import light_imports
from hopsfarm.version import __version__

with light_imports():  # every rank comes through here
    import argparse
    import traceback

    from hopsfarm.farm.machine import launch, pin_threads
    from hopsfarm.farm.stopping import busy_in_background, catch_signals_until_exit

# Each names a module beside this one, which is imported only if it is the one asked for.
# Under a launcher a command runs on rank 0 alone, and the other ranks work for any farm that it starts.
COMMANDS = {
    "check": "validate a job, show what is chosen for it, and estimate its cost",
    "converge": "measure the bias of a job's settings, and find settings that pass",
    "run": "run a job, or resume or extend it",
    "scan": "run a job at each of several values of its keys, with one result each",
    "fit": "fit a job's energies and other keys to measured spectra, with their errors",
    "compile": "fill the kernel cache for a job, on this type of CPU",
    "status": "show the progress and the error of a running or finished job",
    "merge": "combine runs of one job with different seeds",
    "analyze": "measure peaks, bands, the Stokes shift and the coherence number of a result",
    "plot": "draw results, and a measured spectrum over them",
    "export": "write a result as CSV",
    "schema": "print the JSON Schema of a job file, for editors",
}

FAILED, BAD_INPUT, STOPPED = 1, 2, 75
_LAST_WAIT = 5.0  # s for a call in the background; a stalled file system must not hold up the exit


def program() -> NoReturn:
    """The entry point, which unlike `main` takes over the process."""
    pin_threads()
    if sys.argv[1:2] in (["run"], ["scan"], ["fit"]):
        catch_signals_until_exit()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a log in an old encoding has no ⁻¹
    worker = (launched := launch()) is not None and launched.rank > 0
    with light_imports() if worker else nullcontext():
        status = main(sys.argv[1:])
    for stream in sys.stdout, sys.stderr:
        try:
            stream.flush()
        except OSError:  # a closed pipe or a full disk must not change the exit status
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    # An orderly exit would wait for the compiler, which may hang. Other statuses wait for a while, because
    # MPICH's launcher takes this exit for a crash and may add the bits of SIGKILL, which only 75 has already.
    if busy_in_background(patience=0.7 if status == STOPPED else _LAST_WAIT):
        if mpi := sys.modules.get("mpi4py.MPI"):
            mpi.Finalize()
            time.sleep(0.5)  # lets the other ranks go first
        os._exit(status)
    # One status for the launcher to report, not one from each rank.
    sys.exit(0 if worker else status)


def main(argv: Sequence[str]) -> int:
    """The exit status of a command. Under a launcher, only rank 0 prints."""
    launched = launch()
    if launched is None:
        return _execute(argv)
    from hopsfarm.farm.team import Call, describe_file, lead

    def call() -> Call:
        job = next((word for word in argv if word.endswith((".yaml", ".yml", ".json"))), "")
        return {"command line": f"`{' '.join(argv)}`"} | describe_file(job)

    try:
        return lead(lambda: _execute(argv), exit_status=True, call=call)
    except InputError as error:  # MPI itself is not usable, or the ranks disagree
        return _complain(error) if launched.rank == 0 else BAD_INPUT


def _execute(argv: Sequence[str]) -> int:
    try:
        arguments = _parser(argv).parse_args(argv)
        return import_module(f"hopsfarm.cli.{arguments.command}").execute(arguments)
    except SystemExit as request:  # from argparse
        return int(request.code or 0)
    except HopsfarmError as error:
        return _complain(error)
    except KeyboardInterrupt:
        return _complain(HopsfarmError("interrupted"))
    except BrokenPipeError:
        return FAILED
    except Exception:
        traceback.print_exc()  # here, or every rank would print it
        return FAILED


def _complain(error: HopsfarmError) -> int:
    stopped = isinstance(error, Stopped)
    with suppress(OSError):
        print(f"hopsfarm: {'' if stopped else 'error: '}{error}", file=sys.stderr, flush=True)
    return STOPPED if stopped else BAD_INPUT if isinstance(error, InputError) else FAILED


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="hopsfarm",
        description="Exact absorption and fluorescence spectra of molecular aggregates.",
        epilog="Exit status: 0 complete, 2 bad input, 75 stopped early and can be resumed, 1 otherwise.",
    )
    parser.add_argument("--version", action="version", version=f"hopsfarm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, description=f"{purpose[0].upper()}{purpose[1:]}.")
        if name in argv[:1]:
            import_module(f"hopsfarm.cli.{name}").add_arguments(command)
    return parser
