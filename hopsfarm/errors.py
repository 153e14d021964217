"""Failures that are reported to the user as one message, with no traceback."""

import sys


class HopsfarmError(Exception):
    """A run could not go on. Exit status 1."""


class InputError(HopsfarmError, ValueError):
    """A job, a table or an argument is refused. Exit status 2; the message names the key or the file."""


class TooLittleMemory(InputError):
    """What was chosen needs more than hops.memory_limit. Nothing is chosen instead, or bits would differ."""


class TrajectoryError(HopsfarmError):
    """A trajectory diverged or outgrew its memory; the message says what to change."""


class Stopped(HopsfarmError):
    """The work was stopped before its end, and can be resumed. Exit status 75."""


def require_posix() -> None:
    """Runs rest on POSIX signals, locks and file descriptors."""
    if sys.platform == "win32":
        raise HopsfarmError(
            "jobs and commands run on Linux and macOS. On Windows, install hopsfarm under WSL 2; "
            "without it, only hopsfarm.load and hopsfarm.analysis work"
        )
