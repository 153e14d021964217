"""The stored cases: cases/NAME.yaml is a job, and cases/NAME.npz its exact responses. No QuTiP needed."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hopsfarm.units import HBAR

FOLDER = Path(__file__).parent / "cases"
NAMES = tuple(sorted(path.stem for path in FOLDER.glob("*.yaml")))


@dataclass(frozen=True)
class Case:
    job: Path
    carrier: float  # cm⁻¹
    time_step: float  # fs
    truncation: tuple[int, ...]  # the fields of heom.Truncation
    change: float  # what the last tightening of the truncation changed, as a share of max |R|
    signals: dict[str, np.ndarray]  # as in oracle.Exact

    def response(self, signal: str, carrier: float) -> np.ndarray:
        """R(t)·exp(+i·carrier·t/ħ), to compare with a result that has this carrier."""
        stored = self.signals[signal]
        times = self.time_step * np.arange(stored.shape[-1])
        return stored * np.exp(1j * (carrier - self.carrier) * times / HBAR)


def load_case(name: str) -> Case:
    with np.load(FOLDER / f"{name}.npz") as file:
        arrays = dict(file)
    return Case(
        job=FOLDER / f"{name}.yaml",
        carrier=float(arrays.pop("carrier")),
        time_step=float(arrays.pop("time_step")),
        truncation=tuple(arrays.pop("truncation").tolist()),
        change=float(arrays.pop("change")),
        signals=arrays,
    )
