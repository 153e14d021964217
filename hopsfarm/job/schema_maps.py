"""The schema of `spectra.two_dimensional`, and its canonical form."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hopsfarm.job import fields
from hopsfarm.job.fields import AS_LIST, LIST, WORD, Section, choose
from hopsfarm.signals.two_dimensional import PATHWAYS, PULSES, Pathway


def _word_or_list(value: Any) -> str:
    return "list" if fields.is_list(value) else "word"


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
    pathways: Annotated[
        Annotated[Pathway, WORD] | Annotated[list[Pathway], Field(min_length=1), AS_LIST, LIST],
        choose(_word_or_list),
    ] = list(PATHWAYS)
    """Those that are computed and added up."""
    patch: fields.Count | None = None
    """The sites of a large aggregate that a trajectory follows. When omitted, all that an exciton reaches."""

    def canonical(self) -> dict[str, Any]:
        asked = self.pathways if isinstance(self.pathways, list) else [self.pathways]
        return dict(self) | {
            "t2": self.t2 if isinstance(self.t2, list) else [self.t2],
            "pulses": list(PULSES[self.pulses]) if isinstance(self.pulses, str) else self.pulses,
            "pathways": [name for name in PATHWAYS if name in asked],
        }
