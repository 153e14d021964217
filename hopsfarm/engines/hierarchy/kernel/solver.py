"""The one object that Python hands to the kernels.

Converting its arrays at each call would cost more than a small trajectory does. It holds:

model, bounds   what all trajectories share
basis           where a trajectory starts if every site is kept
visited         the sites that this trajectory has met, and their noise
state           what is being propagated
waiting         the state at t₂, while its lowered copy is propagated
report          an array that Python reads
"""

from typing import Any

from numba.core import types
from numba.experimental import structref


@structref.register
class SolverType(types.StructRef):
    pass


class _Solver(structref.StructRefProxy):
    pass


structref.define_proxy(
    _Solver, SolverType, ["model", "bounds", "basis", "visited", "state", "waiting", "report"]
)
Solver: Any = _Solver  # its fields exist in compiled code alone
