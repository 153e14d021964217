"""Transient absorption: what a probe sees along t₃, a delay t₂ after a pump. Its sign is that of −ΔA."""

from dataclasses import dataclass

from hopsfarm.signals.kind import Kind, Request
from hopsfarm.signals.two_dimensional import PATHWAYS, PULSES, Pathway

PUMP_PROBE = "pump_probe"


@dataclass(frozen=True)
class Probed(Request):
    t2: tuple[float, ...]  # distinct, in the user's order
    pulses: tuple[float, ...] = PULSES["magic"]  # four angles, in degrees
    pathways: tuple[Pathway, ...] = PATHWAYS  # in that order
    anisotropy: bool = False
    patch: int | None = None  # sites that a trajectory follows; None is chosen
    scalar: str = "anisotropy"  # its name in the result, where no two signals may have one alike

    @property
    def parts(self) -> tuple[str, ...]:
        """The names of the signals that are stored beside it."""
        return (f"{PUMP_PROBE}/parallel", f"{PUMP_PROBE}/perpendicular") * self.anisotropy


KIND = Kind(
    name=PUMP_PROBE,
    summary="Transient absorption after one or several delays, with the sign of −ΔA.",
    units="dipole^4",
    process="probed",
    request=Probed,
    polarized=False,
)
