"""The hybrid against closed forms, HEOM, and the other engines."""

import numpy as np
import pytest

from hopsfarm.engines.hybrid.settings import Level
from hopsfarm.propagation.split import Kernel
from tests.engines.paths.jobs import drude, in_the_laboratory, job_of
from tests.exact.stored import NAMES, load_case
from tests.simulation.jobs import (
    NO_BATH,
    assert_agrees,
    chain,
    mean_and_error,
    propagators,
    ratio_and_error,
    samples,
    simulation,
    simulation_of,
    with_settings,
)

PROTEIN = [{"renger_marcus": {"huang_rhys": 0.5}}]
ALONE = [f"spectra.{name}=null" for name in ("absorption", "linear_dichroism", "circular_dichroism")]


def dyads(task, count):
    """How many trajectories hold so many."""
    return max(count // (8 * task.settings["hybrid"].variants), 48)


EMITTING = [name for name in NAMES if "fluorescence" in load_case(name).signals]
DEAR = "vibronic_dimer", "true"
HEAVY = pytest.mark.xfail(strict=True, reason="forced on a strong mode, a stand-in has heavy tails")


@pytest.mark.parametrize(
    ("name", "stand_in"),
    [(name, "false") for name in EMITTING]
    + [pytest.param(name, "true", marks=pytest.mark.slow) for name in EMITTING if name != DEAR[0]]
    + [pytest.param(*DEAR, marks=[pytest.mark.long, HEAVY])],
)
def test_it_agrees_with_heom(name, stand_in):
    case = load_case(name)
    task = simulation_of(case.job, "spectra.engine=hybrid", f"hops.stand_in={stand_in}", *ALONE)
    deep = task.settings["hybrid"].depth > 2 and stand_in == "true"
    drawn = samples(task, dyads(task, 24_000 if deep else 8000))
    mean, error = mean_and_error(drawn, "fluorescence")
    for row, curve in enumerate(case.response("fluorescence", task.settings.carrier)):
        assert_agrees((mean[row], error[row]), curve, bias=0.007, widest=0.04)
    if "anisotropy" in case.signals:
        assert_agrees(ratio_and_error(drawn, "anisotropy"), case.signals["anisotropy"], widest=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("kernel", [Kernel((), (), -20j), Kernel((4000 - 500j,), (120 + 60j,), 4 + 0j)])
def test_a_poor_kernel_causes_no_bias(kernel):
    case = load_case("energy_gap")
    task = simulation_of(case.job, "spectra.engine=hybrid", "hops.stand_in=false", *ALONE)
    levels = (Level(1, 1.0), Level(4, 0.3)) if kernel.g else (Level(0, 1.0),)
    task = with_settings(task, "hybrid", kernels=(kernel,), levels=levels, probe=None)
    exact = case.response("fluorescence", task.settings.carrier)
    assert_agrees(mean_and_error(samples(task, dyads(task, 16_000)), "fluorescence"), exact, 0.005, 0.04)


def test_without_a_bath_it_gives_the_closed_form_of_each_region_between_the_steps():
    dipoles = np.array([[1, 0.3j, 0], [0.5, 1, 0], [-0.2, 0.4, 1]])
    t2, field = [0, 33.3, 101], np.array([1, 1j, 0]) / np.sqrt(2)
    spectra = {
        "fluorescence": {"t2": t2, "t_max": 70, "regions": [[1], [2, 3]]},
        "time_step": 7,
        "polarization": field.tolist(),
    }
    system = chain(3, energies=[0, 150, 40], dipoles=dipoles.tolist())
    tasks = [simulation(system, spectra, NO_BATH, engine=engine) for engine in ("hybrid", "hierarchy")]
    (ours,), (theirs,) = (samples(task, 1) for task in tasks)
    for name, response in theirs.responses.items():
        assert ours.responses[name] == pytest.approx(response, abs=3e-3)
    seen = dipoles @ field
    ket = propagators(tasks[0], np.add.outer(t2, 7.0 * np.arange(11))) @ seen @ seen.conj()
    assert ours.responses["fluorescence"] == pytest.approx(ket * ket[:, :1].conj(), abs=1e-3)


def test_a_trap_takes_what_the_hierarchy_says():
    system = chain(3, energies=[100, 50, 0], decay=[{"sites": [3], "lifetime": 200}])
    spectra = {"fluorescence": {"t2": 400, "t_max": 48}, "time_step": 8}
    ours, theirs = (simulation(system, spectra, engine=engine) for engine in ("hybrid", "hierarchy"))
    mean, error = mean_and_error(samples(ours, dyads(ours, 4000)), "fluorescence")
    other, own_error = mean_and_error(samples(theirs, 1500), "fluorescence")
    assert_agrees((mean, np.hypot(error, own_error)), other, widest=0.04)


@pytest.mark.parametrize(
    ("system", "bath", "t2"),
    [
        (chain(3, -100, energies=[0, 40, 100], disorder={"sigma": 30}), PROTEIN, 1500),
        ({"chain": {"sites": 72, "coupling": -60, "periodic": True}}, [drude(50, 100)], 600),
    ],
)
def test_it_relaxes_to_the_steady_state(system, bath, t2):
    job = job_of(system, 300, bath, 96, "steady_fluorescence", time_step=8, engine="hybrid")
    job["spectra"] |= {"fluorescence": {"t2": t2, "t_max": 96}, "polarization": [0, 0, 1]}
    task = simulation_of(job)
    found, sites = in_the_laboratory(task, dyads(task, 18_000)), task.job.system.sites
    (_, relaxed, error), (_, steady, own_error) = found["fluorescence"], found["steady_fluorescence"]
    assert (task.settings["hybrid"].decomposition.ket == "compact") == (sites > 64)
    assert_agrees((relaxed[0] / sites, np.hypot(error[0] / sites, own_error)), steady, widest=0.04)


def test_a_patch_gives_what_the_whole_chain_does():
    spectra = {"fluorescence": {"t2": 200, "t_max": 64}, "time_step": 8}
    task = simulation(chain(80, disorder={"sigma": 50}), spectra, engine="hybrid", ket=[[40]], bra="same")
    assert 0 < task.settings["hybrid"].sites < 50
    mean, error = mean_and_error(samples(task, dyads(task, 8000)), "fluorescence")
    whole, own_error = mean_and_error(
        samples(with_settings(task, "hybrid", sites=0, probe=None), dyads(task, 8000)), "fluorescence"
    )
    assert_agrees((mean, np.hypot(error, own_error)), whole, 0.005, 0.025)
