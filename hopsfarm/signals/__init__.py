"""One module for each signal. The rest of the program asks `KINDS` what a signal needs and gives."""

from hopsfarm.signals import (
    absorption,
    circular_dichroism,
    fluorescence,
    linear_dichroism,
    pump_probe,
    steady_fluorescence,
)
from hopsfarm.signals.kind import Kind

# In the order in which they are shown.
_MODULES = (absorption, fluorescence, steady_fluorescence, circular_dichroism, linear_dichroism, pump_probe)
KINDS: dict[str, Kind] = {module.KIND.name: module.KIND for module in _MODULES}
