"""Numbers, pictures and tables from a result.

`analyze` gives the numbers. `plots` draws on matplotlib axes, and `export` makes tables.
"""

from hopsfarm.analysis.excitons import Exciton
from hopsfarm.analysis.resampling import Measured
from hopsfarm.analysis.summary import Analysis, SpectrumAnalysis, analyze

__all__ = ["Analysis", "Exciton", "Measured", "SpectrumAnalysis", "analyze"]
