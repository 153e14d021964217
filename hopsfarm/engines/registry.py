"""The engines that make offers."""

from typing import Any

from hopsfarm.engines.hierarchy.engine import Hierarchy
from hopsfarm.engines.hybrid.engine import Hybrid, HybridDynamics
from hopsfarm.engines.paths.engine import Paths
from hopsfarm.engines.paths.kinetics.engine import GoldenRule
from hopsfarm.engines.paths.vibronic.engine import Vibronic
from hopsfarm.engines.protocol import Engine
from hopsfarm.engines.two_dimensional.engine import Maps

# The first that a job uses draws its kets and bras.
ENGINES: dict[str, Engine[Any]] = {
    engine.name: engine
    for engine in (Hierarchy(), Hybrid(), HybridDynamics(), Vibronic(), Paths(), Maps(), GoldenRule())
}


def register(engine: Engine[Any]) -> None:
    ENGINES[engine.name] = engine
