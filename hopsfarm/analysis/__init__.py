"""Numbers, pictures and tables from a result.

`analyze` gives the numbers, and `transient_absorption` ΔA. `plots` draws on matplotlib axes, and
`export` makes tables.
"""

from hopsfarm.analysis.excitons import Exciton
from hopsfarm.analysis.resampling import Measured
from hopsfarm.analysis.summary import Analysis, SpectrumAnalysis, analyze
from hopsfarm.analysis.transient import Transient, transient_absorption

__all__ = [
    "Analysis",
    "Exciton",
    "Measured",
    "SpectrumAnalysis",
    "Transient",
    "analyze",
    "transient_absorption",
]
