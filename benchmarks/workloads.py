"""The five workloads of the comparison with MesoHOPS: the fluorescence of a chain, to t₃ = 500 fs."""

from dataclasses import dataclass, field
from typing import Any

from hopsfarm.units import BOLTZMANN

# (g, γ) of each mode.
DRUDE = ((2 * 35 * BOLTZMANN * 295 - 35 * 50j, 50 + 0j),)
PBI = ((2.05e4 - 2.5e3j, 50 + 0j), (1.6e6 + 0j, 100 + 1550j))
ONE_LEVEL = {"levels": False}


def bounds(delta_a: float, delta_s: float, update_every: int) -> dict[str, float]:
    return {"delta_a": delta_a, "delta_s": delta_s, "update_every": update_every, "discard": 0.01}


@dataclass(frozen=True)
class Workload:
    sites: int
    excited: tuple[int, ...]  # ket and bra, from 1
    t2: float
    dt: float
    k_max: int
    adaptive: dict[str, float] = field(default_factory=dict)
    coupling: float = -100
    disorder: float = 0
    modes: tuple[tuple[complex, complex], ...] = DRUDE
    t_max: float = 500

    def job(self, hops: dict[str, Any] | None = None) -> dict[str, Any]:
        """With our defaults, unless `hops` is given."""
        components = [{"exponential": {"g": g, "gamma": gamma}} for g, gamma in self.modes]
        return {
            "system": {
                "chain": {"sites": self.sites, "coupling": self.coupling},
                "disorder": {"sigma": self.disorder},
            },
            "bath": {"components": components},
            "spectra": {"fluorescence": {"t2": self.t2, "t_max": self.t_max}, "polarization": [0, 0, 1]},
            "sampling": {"trajectories": 1, "seed": 1, "ket": [list(self.excited)], "bra": "same"},
            "hops": hops or {},
        }

    def same_settings(self) -> dict[str, Any]:
        return self.job({"dt": self.dt, "k_max": self.k_max, "adaptive": self.adaptive or False, **ONE_LEVEL})


WORKLOADS = {
    "tetramer-paper": Workload(4, (1, 2, 3, 4), 1000, 0.4, 8),
    "tetramer-coarse": Workload(4, (1, 2, 3, 4), 1000, 4.0, 8),
    "edge-paper": Workload(100, (1,), 400, 0.25, 15, bounds(1e-4, 1e-4, 2)),
    "middle-coarse": Workload(100, (50,), 400, 4.0, 15, bounds(5e-4, 1e-3, 2)),
    "pbi-paper": Workload(100, (50,), 400, 0.1, 10, bounds(1e-2, 5e-2, 4), -300, 300, PBI),
}
