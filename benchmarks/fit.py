"""The prepared model against a run, its gradient against its spectra, and errors against the scatter."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import hopsfarm
from benchmarks.measure import table
from benchmarks.paths import CHLOROPHYLL, JOBS
from hopsfarm.analysis.axis import measured_power
from hopsfarm.analysis.curves import curves_of
from hopsfarm.job import load_job
from hopsfarm.signals import KINDS

LINEAR = "absorption", "circular_dichroism"
PROTEIN = {"temperature": 77, "components": [{"renger_marcus": {"huang_rhys": 0.5}}]}


def antenna(sites: int) -> dict[str, Any]:
    """Chlorophylls on the nearest points of a shaken lattice, 11 Å apart, with random axes."""
    random = np.random.default_rng(sites)
    points = 11.0 * (np.indices((7, 7, 7)).reshape(3, -1).T - 3) + random.normal(0, 0.8, (343, 3))
    dipoles = random.standard_normal((sites, 3))
    return {
        "point_dipoles": {"screening": 0.8},
        "positions": points[np.argsort(np.linalg.norm(points, axis=1))[:sites]],
        "dipoles": 4.3 * dipoles / np.linalg.norm(dipoles, axis=1)[:, None],
        "energies": random.normal(15300, 150, sites),
        "disorder": {"fwhm": 120},
    }


def fmo() -> dict[str, Any]:
    """With made-up positions, which cost what the true ones do."""
    system = load_job(JOBS / "fmo_77k.yaml").system
    keys = {"hamiltonian": system.couplings, "dipoles": system.dipoles, "positions": antenna(7)["positions"]}
    return keys | {
        "energies": np.array([12445, 12520, 12205, 12335, 12490, 12640, 12450.0]),
        "disorder": {"fwhm": 100},
    }


def true_spectra(
    job: dict[str, Any], signals: Sequence[str], error: float, points: int = 280
) -> dict[str, np.ndarray]:
    """Rows of frequency and intensity, as an instrument with no noise would record them, with a peak of 1."""
    asked = {"spectra": {name: {} for name in signals}, "sampling": {"target_error": error, "seed": 99}}
    found = {}
    for curve in curves_of(hopsfarm.run(job | asked | {"hops": {"tighten": 4}}, workers=1)):
        frequency = np.linspace(*curve.extent(visible=0.05), points)
        intensity = np.interp(frequency, curve.frequency, curve.spectrum)
        intensity *= frequency ** measured_power(KINDS[curve.signal.name], "cm-1")
        found[curve.signal.name] = np.c_[frequency, intensity / abs(intensity).max()]
    return found


def with_noise(spectra: dict[str, np.ndarray], seed: int, together: int = 1, size: float = 0.01) -> list[Any]:
    """As `fit.data`. The noise is a running mean over so many points."""
    random, data = np.random.default_rng(seed), []
    for name, rows in spectra.items():
        noise = np.convolve(random.standard_normal(len(rows) + together - 1), np.ones(together), "valid")
        data.append({"signal": name, "rows": rows + np.outer(noise * size / together**0.5, [0, 1])})
    return data


def _seconds(calls: Sequence[Callable[[np.ndarray], object]], start: np.ndarray, rounds: int) -> np.ndarray:
    """The median of each, in turns and for new energies every time. The first round is not counted."""
    random, times = np.random.default_rng(0), []
    for call in [*calls] * (rounds + 1):
        values, began = start + random.normal(0, 10, len(start)), time.process_time()
        call(values)
        times.append(time.process_time() - began)
    return np.median(np.reshape(times, (-1, len(calls)))[1:], axis=0)


def _prepared(job: dict[str, Any], signals: Sequence[str], paths: int) -> tuple[hopsfarm.PreparedModel, int]:
    from hopsfarm.simulation import choose_settings

    axis = np.mean(job["system"]["energies"]) + np.linspace(-700, 700, 280)
    data = [
        {"signal": name, "rows": np.c_[axis, np.exp(-(np.linspace(-3, 3, 280) ** 2))]} for name in signals
    ]
    job = job | {"fit": {"data": data, "vary": {"system.energies": {"within": 300}}}}
    tuning = choose_settings(load_job(job))["paths"]["contours"][0]["tuning"]
    trajectories = max(paths // (16 * tuning["variants"] * tuning["draws"]), 1)
    return hopsfarm.prepare(job, trajectories=trajectories), trajectories


def speed(seven: dict[str, Any] | None = None, many: dict[str, Any] | None = None) -> None:
    job = {"system": seven or fmo(), "bath": PROTEIN}
    model, trajectories = _prepared(job, LINEAR, 1024)

    def run(sampling: dict[str, Any]) -> Callable[[np.ndarray], object]:
        asked = {"spectra": dict.fromkeys(LINEAR, {}), "sampling": sampling}
        return lambda values: hopsfarm.run(
            job | asked | {"system": job["system"] | {"energies": values}}, workers=1
        )

    frozen, *runs = _seconds(
        [model.spectra, run({"trajectories": trajectories}), run({"target_error": 0.01})], model.start, 9
    )
    table(
        "FMO's absorption and circular dichroism, for new energies",
        ("by", "CPU time (ms)", "over the prepared model"),
        *(
            (name, f"{1e3 * seconds:.3g}", f"{seconds / frozen:.1f}")
            for name, seconds in zip(
                ("1,024 frozen paths", "run, 1,024 paths", "run, to 1%"), (frozen, *runs), strict=True
            )
        ),
    )
    large, rows = {"system": many or antenna(96), "bath": {"temperature": 300, "components": CHLOROPHYLL}}, []
    for own, signals in (
        (job, LINEAR),
        (job, ["steady_fluorescence"]),
        (large, LINEAR),
        (large, ["steady_fluorescence"]),
    ):
        model, _ = _prepared(own, signals, 1024 if own is job else 256)
        one, gradient = _seconds([model.chi_square, model.chi_square_gradient], model.start, 5)
        rows.append((len(model.start), ", ".join(signals), f"{1e3 * one:.3g}", f"{gradient / one:.2f}"))
    table(
        "The gradient of χ² by all energies",
        ("sites", "signals", "χ² (ms)", "with its gradient, over that"),
        *rows,
    )


def scatter(fits: int = 24) -> None:
    """Of a trimer's energies and disorder, over measurements with fresh noise and fits with fresh seeds."""
    job, rows = {"system": antenna(3), "bath": PROTEIN | {"temperature": 150}}, []
    spectra, truth = true_spectra(job, LINEAR, 1e-3), np.r_[job["system"]["energies"], 120]
    vary = {"system.energies": {"within": 150}, "system.disorder.fwhm": {"min": 30, "max": 300}}
    start = job["system"] | {"energies": truth[:3] + [20, -20, 10], "disorder": {"fwhm": 140}}
    for together in 1, 10:
        found = []
        for seed in range(fits):
            keys = {
                "fit": {"data": with_noise(spectra, seed, together, 0.02), "vary": vary},
                "sampling": {"seed": seed},
            }
            fit = hopsfarm.fit(job | keys | {"system": start}, workers=1)
            found.append([(own.value, own.error) for own in fit.parameters.values()])
        values, errors = np.transpose(found, (2, 0, 1))
        ratios = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
        pulls = np.sqrt(np.mean(((values - truth) / errors) ** 2))
        rows.append((together, ", ".join(f"{ratio:.2f}" for ratio in ratios), f"{pulls:.2f}"))
    heading = (
        "points over which the noise is correlated",
        "scatter over error, by parameter",
        "rms of (value − truth)/error",
    )
    table(f"{fits} fits of made-up measurements", heading, *rows)


def chlorophylls(system: dict[str, Any] | None = None, temperature: float = 300) -> hopsfarm.Fit:
    """Three spectra of 14 chlorophylls with 48 modes, from a start within 100 cm⁻¹."""
    job = {"system": system or antenna(14), "bath": {"temperature": temperature, "components": CHLOROPHYLL}}
    truth = job["system"]["energies"]
    data = with_noise(true_spectra(job, [*LINEAR, "steady_fluorescence"], 4e-3), 0)
    start = job["system"] | {"energies": truth + np.random.default_rng(1).uniform(-100, 100, len(truth))}
    began = time.process_time()
    keys = {"system": start, "fit": {"data": data, "vary": {"system.energies": {"within": 250}}}}
    fit = hopsfarm.fit(job | keys, workers=1, progress=True)
    values, errors = np.array([(own.value, own.error) for own in fit.parameters.values()]).T
    table(
        f"14 chlorophylls with 48 modes at {temperature:g} K",
        ("CPU time (s)", "rms residuals", "median error (cm⁻¹)", "largest (value − truth)/error"),
        (
            f"{time.process_time() - began:.0f}",
            ", ".join(f"{spectrum.rms:.2%}" for spectrum in fit.spectra),
            f"{np.median(errors):.1f}",
            f"{abs((values - truth) / errors).max():.1f}",
        ),
    )
    return fit


def all_tables() -> None:
    speed()
    scatter()
    chlorophylls()
