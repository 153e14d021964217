"""Jobs with general baths, states and pumps, and how their runs are held to exact answers."""

import warnings

import numpy as np

import hopsfarm
from hopsfarm.job import load_job

DIMER = {"hamiltonian": [[12450, 100], [100, 12330]], "dipoles": [[1, 0, 0], [0.5, 0.8, 0]]}
TRIMER = {
    "hamiltonian": [[12450, -80, 0], [-80, 12350, 70], [0, 70, 12250]],
    "dipoles": [[1, 0, 0], [0.2, 0.9, 0], [0, 0.6, 0.8]],
    "positions": [[0, 0, 0], [8, 0, 0], [8, 8, 3]],
}
MEASURED = [{"renger_marcus": {"huang_rhys": 0.6}}, {"modes": {"rows": [[250, 0.08, 10], [1100, 0.1, 10]]}}]
_STEP_BIAS = 0.005  # of the peak


def drude(reorganization, gamma=150, hot=True):
    return [{"drude_lorentz": {"reorganization": reorganization, "gamma": gamma, "high_temperature": hot}}]


def job_of(system, bath, trajectories=64, seed=1, **sections):
    """The sections that are no keys of a job are those of its spectra."""
    own = {key: sections.pop(key) for key in ("dynamics", "excitation", "hops") if key in sections}
    bath = {"temperature": 300, "components": []} | bath
    job = {"system": system, "bath": bath, "sampling": {"trajectories": trajectories, "seed": seed}} | own
    return job | ({"spectra": sections} if sections else {})


def run(job):
    with warnings.catch_warnings(action="ignore"):
        return hopsfarm.run(job, workers=1)


def assert_close(value, error, exact, widest, bias=_STEP_BIAS):
    peak = abs(exact).max()
    assert error.max() <= widest * peak, f"an error of {error.max() / peak:.3f} shows too little"
    assert (excess := np.max(abs(value - exact) - 4 * error) / peak) <= bias, f"off by {excess:.3f}"


def assert_right(job, solver, widest, bias=_STEP_BIAS):
    """Every spectrum and population of a run. Dynamics needs its groups."""
    from benchmarks.sweep.judge import exact_answers  # it needs QuTiP, which the tests of jobs do without

    result = run(job)
    for name, exact in exact_answers(load_job(job), solver, result):
        if signal := result.signals.get(name):
            assert_close(signal.spectrum, signal.spectrum_error, exact, widest, bias)
        else:
            assert_close(result.series[name].value, result.series[name].error, exact, widest, bias)
    return result


def scatter_over_error(job, read, seeds=24):
    """`read` gives a result's values and their errors."""
    runs = [read(run(job | {"sampling": job["sampling"] | {"seed": seed}})) for seed in range(seeds)]
    values, errors = np.swapaxes(runs, 0, 1)
    return float(np.sqrt(values.var(axis=0, ddof=1).sum() / np.square(errors).mean(axis=0).sum()))
