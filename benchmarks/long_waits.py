"""Long waits: the bias that a run reports beside its true one, and the time that real complexes take."""

import time
from pathlib import Path
from typing import Any

from benchmarks.measure import simulation_of, table
from benchmarks.paths import CHLOROPHYLL, fmo
from hopsfarm.convergence.trial import run_trial
from hopsfarm.farm.memory import average
from hopsfarm.job import load_job
from hopsfarm.results.bias import biases
from tests.engines.hybrid.long_waits import CASES, POPULATION, exact, task_of

ANTENNA = Path(__file__).resolve().parents[1] / "jobs" / "antenna_relaxation.yaml"
PROTEIN = [{"renger_marcus": {"huang_rhys": 0.5}}]


def against_exact(error: float = 0.003) -> None:
    rows = []
    for name, crude in [*((name, False) for name in CASES), ("two modes", True), ("resonance", True)]:
        run = average(task_of(name, crude), 10**6, target_error=error * (3 if crude else 1), workers=1)
        found, reported = run.series[POPULATION], biases(run).get(POPULATION)
        true = f"{abs(found.value - exact(name)).max():.2%} ± {found.error.max():.2%}"
        rows.append((name + ", with no modes" * crude, true, reported or "none is measured"))
    table("A stand-in against HEOM, over 5 ps", ("system", "largest difference", "reported bias"), *rows)


def _job(system: dict[str, Any], temperature: float, bath: list[Any], **sections: Any) -> dict[str, Any]:
    bath_section = {"temperature": temperature, "components": bath}
    return {"system": system, "bath": bath_section, "sampling": {"trajectories": 1}, **sections}


def speed(seconds: float = 60) -> None:
    """From a trial of so many seconds."""
    complex_, antenna = fmo(disorder={"fwhm": 100}), load_job(ANTENNA).system
    pigments = {
        "hamiltonian": antenna.couplings.toarray(),
        "energies": antenna.energies,
        "disorder": {"fwhm": 120},
    }

    def until(t_max: float) -> dict[str, Any]:
        return {"dynamics": {"start": 1, "t_max": t_max, "time_step": 500}}

    def after(signal: str, *t2: float) -> dict[str, Any]:
        return {"spectra": {signal: {"t2": list(t2)}}}

    cases = [
        ("FMO, 48 modes, 77 K: 30 ps", _job(complex_, 77, CHLOROPHYLL, **until(30_000)), 0.01),
        ("FMO, Renger-Marcus, 300 K: 15 ps", _job(complex_, 300, PROTEIN, **until(15_000)), 0.01),
        *(
            (f"14 chlorophylls, {t} K: 20 ps", _job(pigments, t, CHLOROPHYLL, **until(20_000)), 0.02)
            for t in (77, 300)
        ),
        (
            "FMO, 48 modes, 77 K: fluorescence",
            _job(complex_, 77, CHLOROPHYLL, **after("fluorescence", 1e3, 3e3, 1e4)),
            0.03,
        ),
        (
            "FMO, 48 modes, 77 K: 2D",
            _job(complex_, 77, CHLOROPHYLL, **after("two_dimensional", 300, 1e3, 5e3)),
            0.03,
        ),
    ]
    rows = []
    for name, job, error in cases:
        began = time.process_time()
        task = simulation_of(job)
        prepared, pace = time.process_time() - began, run_trial(task, seconds).pace
        count = max((pace.spread / error) ** 2, 128)
        rows.append((name, f"{error:g}", f"{prepared:.0f} s", f"{count * pace.seconds:,.0f} s"))
    table("Long waits", ("job", "error", "preparation", "run"), *rows)
