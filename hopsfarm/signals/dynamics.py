"""The names of what follows the excitation itself. It has no spectrum, so it is no `Kind`."""

DYNAMICS = "dynamics"  # the section of a job, the key among the engines, and the group in the result
POPULATION = f"{DYNAMICS}/population"
EXCITONS = f"{DYNAMICS}/exciton_population"
TRAPPED = f"{DYNAMICS}/trapped"
EXCITED = f"{DYNAMICS}/excited"  # by a pump of finite length, against the instantaneous one
DISPLACEMENT = f"{DYNAMICS}/mean_square_displacement"


def region_name(number: int, signal: str = "fluorescence") -> str:
    """The signal of a region of the fluorescence or the absorption, counted from 1."""
    return f"{signal}/regions/{number}"
