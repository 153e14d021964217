"""What general baths, further states and pumps cost, each against the plain job of the same run."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.measure import simulation_of, table
from hopsfarm.convergence.trial import Pace, run_trial

Keys = dict[str, Any]
_JOBS = Path(__file__).parents[1] / "jobs"
_SECONDS = 8.0  # of each trial
_QX_ABOVE, _QX_DIPOLE = 2000, 0.4  # cm⁻¹, and against Qy


def example(name: str) -> Keys:
    return yaml.safe_load((_JOBS / f"{name}.yaml").read_text().replace("data/", f"{_JOBS}/data/"))


def pace(job: Keys, seconds: float = _SECONDS) -> Pace:
    return run_trial(simulation_of(job), seconds).pace


def to_one_percent(job: Keys, seconds: float = _SECONDS) -> float:
    found = pace(job, seconds)
    return found.seconds * (found.spread / 0.01) ** 2


def _row(name: str, plain: float, general: float, unit: str = "s") -> tuple[str, ...]:
    return name, f"{plain:.3g} {unit}", f"{general:.3g} {unit}", f"{general / plain:.2g}×"


def peierls_chain(sites: int) -> Keys:
    def drude(reorganization: float) -> list[Keys]:
        return [{"drude_lorentz": {"reorganization": reorganization, "gamma": 200, "high_temperature": True}}]

    middle = sites // 2
    groups = [[middle + n] for n in range(-10, 11)]
    return {
        "system": {"chain": {"sites": sites, "coupling": -60}},
        "bath": {"temperature": 300, "components": drude(30), "peierls": {"components": drude(6)}},
        "dynamics": {"start": middle, "t_max": 500, "time_step": 10, "groups": groups},
        "sampling": {"trajectories": 1},
    }


def with_qx(job: Keys, above: float = _QX_ABOVE) -> Keys:
    """Each Qx is at right angles to its Qy, and couples to the other pigments as its dipole's size says."""
    matrix, dipoles = (np.loadtxt(job["system"][key], delimiter=",") for key in ("hamiltonian", "dipoles"))
    sites, energies = len(matrix), np.diag(matrix.diagonal())
    across = np.cross(dipoles, [0, 0, 1])
    across *= _QX_DIPOLE * (np.linalg.norm(dipoles, axis=1) / np.linalg.norm(across, axis=1))[:, None]
    whole = np.kron(np.outer([1, _QX_DIPOLE], [1, _QX_DIPOLE]), matrix - energies) + np.kron(
        np.eye(2), energies
    )
    whole += np.diag(np.repeat([0, above], sites))
    molecules = [[n + 1, n + 1 + sites] for n in range(sites)]
    system = {"hamiltonian": whole, "dipoles": np.r_[dipoles, across], "molecules": molecules}
    return job | {"system": job["system"] | system}


def baths_and_states() -> None:
    fmo = example("fmo_77k") | {"spectra": {"absorption": {}}}
    correlation = {"matrix": 0.5 ** abs(np.subtract.outer(range(7), range(7)))}
    antenna = example("antenna_relaxation") | {"spectra": {"absorption": {}}, "dynamics": None}
    plain, chains = to_one_percent(antenna), [pace(peierls_chain(n)).seconds * 1e3 for n in (200, 10**6)]
    table(
        "General baths and further states",
        ("job", "plain", "with it", "ratio"),
        _row(
            "FMO's absorption to 1%, with correlated baths",
            to_one_percent(fmo),
            to_one_percent(fmo | {"bath": fmo["bath"] | {"correlation": correlation}}),
        ),
        _row("14 chlorophylls' absorption to 1%, with Qx", plain, to_one_percent(with_qx(antenna))),
        _row("the same, with that state 6,000 cm⁻¹ higher", plain, to_one_percent(with_qx(antenna, 6000))),
        _row("a Peierls chain's trajectory, with 10⁶ sites for 200", chains[0], chains[1], "ms"),
    )
    print(f"\n1,000 dyes in a cavity, to 1%: {to_one_percent(example('cavity')):.2g} s", flush=True)


def pump_probe() -> None:
    maps = example("fmo_2d")
    request = maps["spectra"]["two_dimensional"]

    def probed(t2: Any, job: Keys = maps, **more: Any) -> Keys:
        return (
            job | {"spectra": {"pump_probe": {"t2": t2, "t_max": request["t_max"]}, "time_step": 20}} | more
        )

    def chain(sites: int) -> float:
        system = {"chain": {"sites": sites, "coupling": -50}, "disorder": {"sigma": 100}}
        job = probed([200], maps | {"system": system, "bath": maps["bath"] | {"temperature": 295}})
        job["spectra"] |= {"time_step": 8, "pump_probe": {"t2": 200, "t_max": 96}}
        return to_one_percent(job, 3 * _SECONDS)

    later, pump = [200, 500, 1000], {"frequency": 12380, "fwhm": 150}
    many = (20 * np.geomspace(1, 221, 30).round() + 20 * np.arange(30)).tolist()
    table(
        "Pump-probe, to 1%",
        ("job", "plain", "with it", "ratio"),
        _row(
            "FMO at three delays, as a 2D map",
            to_one_percent(probed(request["t2"])),
            to_one_percent(maps, 3 * _SECONDS),
        ),
        _row(
            "30 delays up to 5 ps, for the last alone",
            to_one_percent(probed(many[-1])),
            to_one_percent(probed(many), 3 * _SECONDS),
        ),
        _row(
            "a pump of 150 cm⁻¹",
            to_one_percent(probed(later)),
            to_one_percent(probed(later, excitation=pump)),
        ),
        _row("a disordered chain, with 10⁴ sites for 100", chain(100), chain(10_000)),
    )
