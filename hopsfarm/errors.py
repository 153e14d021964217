"""Failures that are reported to the user as one message, with no traceback."""


class HopsfarmError(Exception):
    """A run could not go on. Exit status 1."""


class InputError(HopsfarmError, ValueError):
    """A job, a table or an argument is refused. Exit status 2; the message names the key or the file."""


class TrajectoryError(HopsfarmError):
    """A trajectory diverged or outgrew its memory; the message says what to change."""


class Stopped(HopsfarmError):
    """The work was stopped before its end, and can be resumed. Exit status 75."""
