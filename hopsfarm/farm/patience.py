"""How long a silent rank is waited for."""

import math
import os
from typing import NamedTuple

from hopsfarm.errors import InputError


class Patience(NamedTuple):
    """In seconds, all from one number."""

    longest: float  # before the job is given up: for rank 0, or for a collective write

    @classmethod
    def of_user(cls) -> "Patience":
        text = os.environ.get("HOPSFARM_TIMEOUT") or "600"
        try:
            if 1 <= float(text) < math.inf:
                return cls(float(text))
        except ValueError:
            pass
        raise InputError(f"HOPSFARM_TIMEOUT must be a number of seconds from 1 up, not {text!r}")

    @property
    def compiler(self) -> float:
        """Before another rank compiles too. That costs little, so this is not much over the usual time."""
        return 0.15 * self.longest

    @property
    def worker(self) -> float:
        """For an answer that the run can do without."""
        return max(0.05 * self.longest, 5.0)
