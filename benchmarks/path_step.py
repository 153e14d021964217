"""How far half the step moves the paths' spectra, on the same noise."""

import numpy as np

from benchmarks.measure import table
from tests.engines.paths.jobs import CHLOROPHYLL, DATA, FMO, drude, job_of, mode, shifts_on_tightening
from tests.simulation.jobs import chain, simulation_of

_COLUMNS = {"positions": [1, 3], "dipoles": [4, 6], "energies": [7, 7]}
RING = {key: {"file": str(DATA / "ring.csv"), "columns": columns} for key, columns in _COLUMNS.items()}
RING |= {"point_dipoles": {"screening": 0.55}, "disorder": {"fwhm": 300}}
GLASS = FMO | {"disorder": {"fwhm": 100}}
THREE = "absorption", "circular_dichroism", "steady_fluorescence"


def with_peierls(job: dict, component: dict) -> dict:
    return job | {"bath": job["bath"] | {"peierls": {"components": [component]}}}


SYSTEMS = {
    "J chain": job_of(chain(6, -100), 295, [drude(35, 50)], 400),
    "H chain": job_of(chain(6, 100), 295, [drude(35, 50)], 400),
    "weak coupling": job_of(chain(2, 20, energies=[0, 100]), 77, [drude(100, 53)], 300),
    "strong coupling": job_of(chain(4, -800, disorder={"sigma": 100}), 300, [drude(100, 100)], 200),
    "strong bath": job_of(chain(3, -150), 300, [drude(500, 53)], 100),
    "mode at the gap": job_of(
        chain(2, 100, energies=[0, 600]), 200, [drude(50, 100), mode(0.1, 600, 30)], 300
    ),
    "strong narrow mode, J": job_of(chain(2, -250), 300, [drude(80, 60), mode(0.55, 1400, 60)], 150),
    "strong narrow mode, H": job_of(chain(3, 250), 300, [drude(30, 60), mode(0.55, 1400, 60)], 200),
    "trimer at 4 K": job_of(chain(3, -100, disorder={"sigma": 30}), 4, [drude(35, 100)], 600),
    "FMO, Renger-Marcus, 77 K": job_of(GLASS, 77, [{"renger_marcus": {"huang_rhys": 0.5}}], 600),
    "FMO, 48 modes, 77 K": job_of(GLASS, 77, CHLOROPHYLL, 400, time_step=4),
    "ring, 48 modes, 300 K": job_of(RING, 300, CHLOROPHYLL, 160, *THREE),
    "Peierls dimer": with_peierls(
        job_of(chain(2, 110, energies=[100, 0]), 200, [drude(25, 150)], 300), drude(25, 120)
    ),
    "Peierls J chain": with_peierls(job_of(chain(6, -60), 300, [drude(30, 200)], 300), drude(6, 200)),
    "Peierls H chain": with_peierls(job_of(chain(4, 100), 300, [drude(60, 100)], 200), mode(0.3, 80, 60)),
}


def on_halving(trajectories: int = 1000) -> None:
    rows = []
    for name, job in SYSTEMS.items():
        task = simulation_of(job)
        shifts = shifts_on_tightening(
            task, job, trajectories // (4 if "hierarchy" in task.parts or "ring" in name else 1)
        )
        for signal in task.signals:
            moved, error = shifts[signal.name]
            worst = np.argmax(abs(moved))
            steps = [c.step for c in task.settings["paths"].contours if signal.name in c.signals]
            shift = f"{abs(moved[worst]):.2%} ± {error[worst]:.2%}" + ", heavy tails" * (
                signal.tails == "heavy"
            )
            rows.append(
                (name, signal.name, *((f"{steps[0]:.2g} fs", shift) if steps else ("", "by the hierarchy")))
            )
    table("The paths' step", ("system", "signal", "step", "largest shift on halving it"), *rows)
