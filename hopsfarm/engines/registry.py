"""The engines that make offers."""

from typing import Any

from hopsfarm.engines.hierarchy.engine import Hierarchy
from hopsfarm.engines.hybrid.engine import Hybrid, HybridDynamics
from hopsfarm.engines.paths.engine import Paths
from hopsfarm.engines.paths.kinetics.engine import GoldenRule
from hopsfarm.engines.paths.vibronic.engine import Vibronic
from hopsfarm.engines.protocol import Engine
from hopsfarm.engines.two_dimensional.after_a_pump import AfterAPump
from hopsfarm.engines.two_dimensional.engine import Maps
from hopsfarm.signals.dynamics import DYNAMICS
from hopsfarm.signals.fluorescence import FLUORESCENCE
from hopsfarm.signals.pump_probe import PUMP_PROBE

# The first that a job uses draws its kets and bras.
_ALL: tuple[Engine[Any], ...] = (
    Hierarchy(),
    Hybrid(),
    HybridDynamics(),
    Vibronic(),
    Paths(),
    Maps(),
    AfterAPump("pump-probe maps", PUMP_PROBE),
    AfterAPump("fluorescence maps", FLUORESCENCE),
    AfterAPump("dynamics maps", DYNAMICS),
    GoldenRule(),
)
ENGINES = {engine.name: engine for engine in _ALL}


def register(engine: Engine[Any]) -> None:
    ENGINES[engine.name] = engine
