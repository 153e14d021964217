"""The schema of a job's `spectra`. The docstrings are what editors show."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, create_model, model_validator

from hopsfarm import limits
from hopsfarm.job.schema import fields
from hopsfarm.job.schema.fields import AS_LIST, KEYS, LIST, WORD, Section, choose
from hopsfarm.job.schema.system import Regions
from hopsfarm.signals import KINDS, pump_probe
from hopsfarm.signals import kind as requests
from hopsfarm.signals.two_dimensional import PATHWAYS, PULSES, Pathway
from hopsfarm.units import HBAR

_TYPICAL_TIME_STEP = 4.0  # fs; stands in for an omitted time_step when the grids' sizes are estimated


def _word_or_list(value: Any) -> str:
    return "list" if fields.is_list(value) else "word"


Pathways = Annotated[
    Annotated[Pathway, WORD] | Annotated[list[Pathway], Field(min_length=1), AS_LIST, LIST],
    choose(_word_or_list),
]


def third_order_document(request: "TwoDimensional | Probed") -> dict[str, Any]:
    asked = request.pathways if isinstance(request.pathways, list) else [request.pathways]
    return dict(request) | {
        "t2": request.t2 if isinstance(request.t2, list) else [request.t2],
        "pulses": list(PULSES[request.pulses]) if isinstance(request.pulses, str) else request.pulses,
        "pathways": [name for name in PATHWAYS if name in asked],
    }


class TwoDimensional(Section):
    t1_max: fields.Duration | None = None
    """The longest delay between the first two pulses, in fs. When omitted, long enough for the response."""
    t2: fields.WaitingTimes
    """The waiting time between the second pulse and the third in fs, or a list of them."""
    t_max: fields.Duration | None = None
    """The length of the response after the third pulse, in fs. When omitted, long enough for it to decay."""
    pulses: Annotated[
        Annotated[Literal["parallel", "perpendicular", "magic", "cross"], WORD]
        | Annotated[list[fields.Real], Field(min_length=4, max_length=4), AS_LIST, LIST],
        choose(_word_or_list),
    ] = "parallel"
    """The linear polarizations of the three pulses and the detector: a name, or four angles in degrees."""
    pathways: Pathways = list(PATHWAYS)
    """Those that are computed and added up."""
    patch: fields.Count | None = None
    """The sites of a large aggregate that a trajectory follows. When omitted, all that an exciton reaches."""


def form_of(value: Any) -> str:
    return "keys" if isinstance(value, Mapping) else "list" if fields.is_list(value) else "word"


class Response(Section):
    t_max: fields.Duration | None = None
    """The length of the response, in fs. When omitted, long enough for it to decay."""


class Regional(Response):
    regions: Regions | None = None
    """Lists of sites. Adds the part of the absorption whose detecting dipole lies in each."""


class Oriented(Response):
    axis: fields.RealDirection
    """The axis about which the sample is oriented."""


class Waiting(Response):
    t2: fields.WaitingTimes
    """The waiting time after the pump in fs, or a list of them."""

    @property
    def waiting_times(self) -> list[float]:
        return self.t2 if isinstance(self.t2, list) else [self.t2]


class Probed(Waiting):
    t2: fields.LongWaitingTimes
    """The delay of the probe in fs, or a list of them. Beyond a nanosecond, it needs kinetics."""
    pulses: Literal["magic", "parallel", "perpendicular"] = "magic"
    """The polarization of the probe, against that of the pump."""
    pathways: Pathways = list(PATHWAYS)
    """Those that are computed and added up."""
    anisotropy: bool = False
    """Adds the parallel and the perpendicular signal, and the anisotropy at each t2."""
    patch: fields.Count | None = None
    """The sites of a large aggregate that a trajectory follows. When omitted, all that an exciton reaches."""


class Delayed(Waiting):
    ipr: bool = False
    """Adds the inverse participation ratio of the ket."""
    anisotropy: bool = False
    """Adds the anisotropy at each t2. Needs isotropic polarization."""
    regions: Regions | None = None
    """Lists of sites. Adds the part of the emission whose detecting dipole lies in each."""


class Polarizations(Section):
    excite: fields.Direction
    """The exciting field; absorption uses it too."""
    detect: fields.Direction
    """The detected field."""


class _Spectra(Section):
    time_step: fields.Duration | None = None
    """The spacing of the stored response, in fs. Chosen when omitted."""
    polarization: Annotated[
        Annotated[Literal["isotropic"], WORD]
        | Annotated[fields.Direction, LIST]
        | Annotated[Polarizations, KEYS],
        choose(form_of),
    ] = "isotropic"
    """The orientational average, one vector, or one for each field. Vectors may be complex."""
    resolution: fields.Positive | None = None
    """The largest spacing of the frequency grid, in cm⁻¹."""
    window: Literal["auto", "cosine", "none"] = "auto"
    """What multiplies the response before its transform. auto is none where a chosen t_max outlasts it."""
    engine: Literal["auto", "hierarchy", "paths", "hybrid", "vibronic"] = "auto"
    """For signals that several engines can compute. auto is the faster, unless `hops` sets the hierarchy."""
    two_dimensional: TwoDimensional | None = None
    """The two-dimensional spectrum of an isotropic sample, at one or several waiting times."""

    @property
    def delayed(self) -> Delayed | None:
        return next((value for _, value in self if isinstance(value, Delayed)), None)

    @property
    def requested(self) -> dict[str, Response]:
        return {name: value for name, value in self if isinstance(value, Response)}

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.delayed and self.delayed.anisotropy and self.polarization != "isotropic":
            raise ValueError("fluorescence.anisotropy needs polarization: isotropic")
        for name, response in self.requested.items():
            self._check_grids(name, response)
        return self

    def _check_grids(self, name: str, response: Response) -> None:
        if response.t_max is None:
            return
        if self.time_step and self.time_step > response.t_max:
            raise ValueError(f"time_step ({self.time_step:g} fs) is longer than {name}.t_max")
        curves = len(response.waiting_times) if isinstance(response, Waiting) else 1
        curves *= 1 + len(getattr(response, "regions", None) or ())
        step = self.time_step or _TYPICAL_TIME_STEP
        advice = f"shorten {name}.t_max or lengthen time_step"
        limits.require_within(curves * response.t_max / step, limits.TIME_POINTS, "time points", advice)
        if self.resolution:
            points = curves * 2 * math.pi * HBAR / step / self.resolution
            limits.require_within(points, limits.FREQUENCY_POINTS, "frequencies", "raise resolution")


_SECTIONS = {requests.Request: Response, requests.Oriented: Oriented, requests.Delayed: Delayed}
_SECTIONS |= {requests.Regional: Regional, pump_probe.Probed: Probed}
if TYPE_CHECKING:
    Spectra = _Spectra
else:
    _KEYS = {n: (_SECTIONS[k.request] | None, Field(None, description=k.summary)) for n, k in KINDS.items()}
    Spectra = create_model("Spectra", __base__=_Spectra, **_KEYS)
