"""Two-dimensional spectra against HEOM, closed forms and invariants."""

import numpy as np
import pytest

from hopsfarm.bath import line_shape
from hopsfarm.engines.two_dimensional.amplitudes import compress
from hopsfarm.engines.two_dimensional.settings import Level
from hopsfarm.units import HBAR
from tests.engines.two_dimensional.jobs import DIMER, HOT, TRIMER, job_of, mean_and_error, samples, task_of
from tests.exact.third_order import exact_maps
from tests.simulation.jobs import with_settings

VIBRATION = {"exponential": {"g": 4000, "gamma": "20+200j"}}
FAST = {"exponential": {"g": 0.15 * 1100**2, "gamma": "15+1100j"}}
MONOMER = {"hamiltonian": [[12000]], "dipoles": [[0, 1, 0]], "disorder": {"sigma": 40}}


def assert_agrees(found, exact, widest):
    scale = max(abs(one).max() for one in exact.values())
    for name, expected in exact.items():
        mean, error = mean_and_error(found[name])
        assert error.max() < widest * scale, name
        assert (abs(mean - expected) < 4 * error + 0.01 * scale).all(), name


def unequal_baths(source):
    stronger = {"drude_lorentz": {**HOT["drude_lorentz"], "reorganization": 60}}
    source["bath"]["overrides"] = [{"sites": [2], "components": [stronger]}]
    return source


@pytest.mark.parametrize(
    ("source", "widest"),
    [
        (job_of(TRIMER, engine="hierarchy", t2=[37, 400], pulses="perpendicular"), 0.025),
        (job_of(TRIMER, engine="paths", t2=[0, 52], pulses="cross"), 0.07),
        (job_of(DIMER, [HOT, VIBRATION], "hierarchy", t2=[300]), 0.025),
        (unequal_baths(job_of(DIMER, engine="hierarchy", t2=[45], pulses=[10, 70, -30, 20])), 0.03),
        (unequal_baths(job_of(DIMER, engine="paths", t2=[45])), 0.03),
        (job_of(TRIMER, engine="hybrid", t2=[37, 400], pulses="perpendicular"), 0.03),
        (unequal_baths(job_of(DIMER, [HOT, VIBRATION], "hybrid", t2=[300])), 0.03),
    ],
    ids=[
        "between steps",
        "cross",
        "vibration",
        "unequal baths",
        "unequal baths by paths",
        "hybrid",
        "hybrid with a vibration",
    ],
)
def test_each_pathway_agrees_with_heom(source, widest):
    task = task_of(source)
    assert_agrees(samples(task, 500), exact_maps(task.job, 5, task.settings.carrier), widest)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("source", "real_bath"),
    [
        pytest.param(job_of(TRIMER, t2=[37, 3000], pulses="perpendicular"), False, marks=pytest.mark.slow),
        (job_of(DIMER, [HOT, FAST], hops={"stand_in": True}, t2=[20, 302, 2000]), True),
    ],
    ids=["alone", "with the rest of the bath"],
)
def test_a_stand_in_agrees_with_heom(source, real_bath):
    task = task_of(source)
    settings = task.settings["maps"]
    assert settings.stand_ins and (settings.stand_ins[0].huang_rhys > 0.1) == real_bath
    assert_agrees(samples(task, 400), exact_maps(task.job, 5, task.settings.carrier), 0.04)


def test_without_a_bath_one_trajectory_is_exact_for_complex_dipoles():
    system = {**TRIMER, "dipoles": [[1, "0.5j", 0], [0.2, 0.9, "0.3j"], [0, 0.6, 0.8]]}
    task = task_of(job_of(system, [], t2=[0, 41], pulses=[0, 20, 75, 130]))
    found = samples(task, 1)
    for name, expected in exact_maps(task.job, 0, task.settings.carrier).items():
        np.testing.assert_allclose(found[name][0], expected, atol=1e-4)


def test_each_trajectory_takes_one_snapshot(tmp_path):
    rows = [[12400, 12550], [12300, 12700]]
    np.savetxt(tmp_path / "energies.txt", rows)
    task = task_of(
        job_of({**DIMER, "energies": {"file": str(tmp_path / "energies.txt"), "snapshots": True}}, [])
    )
    jobs = (task_of(job_of({**DIMER, "energies": row}, [])).job for row in rows)
    exact = [exact_maps(job, 0, task.settings.carrier)["excited_absorption/rephasing"] for job in jobs]
    found = samples(task, 12)["excited_absorption/rephasing"]
    matches = abs(found[:, None] - exact).max(axis=(2, 3, 4)) < 1e-3
    assert (matches.sum(axis=1) == 1).all() and matches.any(axis=0).all()


def test_deeper_levels_correct_a_shallow_one():
    source = job_of(
        DIMER, [{"drude_lorentz": {"reorganization": 60, "gamma": 50}}], hops={"k_max": 1}, t2=[300]
    )
    source["bath"]["temperature"] = 77
    task = task_of(source)

    def spectra(*levels):
        return samples(with_settings(task, "maps", levels=levels), 250)["spectrum"]

    def largest_score(values):
        mean, error = mean_and_error(values - deep)
        return abs(mean / error).max()

    deep = spectra(Level(6, 1.0))
    assert largest_score(spectra(Level(0, 1.0))) > 5
    assert largest_score(spectra(Level(0, 1.0), Level(2, 0.5), Level(6, 0.25))) < 4

    # A trial that meets no deep level must still forecast their cost.
    mixed = with_settings(task, "maps", levels=(Level(1, 1.0), Level(3, 0.25)))
    shallow, dear = sorted({mixed.run(draw, None, lambda: None).expense for draw in mixed.draw(0, 24)})
    assert shallow < 1 and 0.75 * shallow + 0.25 * dear == pytest.approx(1)


def monomer_maps(task, energy, sigma=0.0):
    """Mukamel's four response functions, for a unit dipole and parallel pulses."""
    maps, request = task.settings["maps"], task.job.spectra.two_dimensional
    t2, t1, t3 = np.ix_(request.t2, *(maps.spacing * np.arange(n) for n in (maps.points1, maps.points)))

    def g(t):
        return line_shape(task.job.bath.kinds[0], task.job.bath.temperature, t) + (sigma * t / HBAR) ** 2 / 2

    a, b, c, ab, bc, abc = g(t1), g(t2), g(t3), g(t1 + t2), g(t2 + t3), g(t1 + t2 + t3)
    logs = {
        "stimulated_emission/nonrephasing": -a - b.conj() - c.conj() + ab + bc.conj() - abc,
        "stimulated_emission/rephasing": -a.conj() + b - c.conj() - ab.conj() - bc + abc.conj(),
        "bleach/rephasing": -a.conj() + b.conj() - c - ab.conj() - bc.conj() + abc.conj(),
        "bleach/nonrephasing": -a - b - c + ab + bc - abc,
    }
    turn = -1j * (energy - maps.carrier) / HBAR
    return {n: np.exp(log + turn * (t3 + t1 * (1 if "non" in n else -1))) / 5 for n, log in logs.items()}


def test_a_monomer_matches_its_closed_form():
    modes = {"modes": {"rows": [[350, 0.2], [740, 0.1]], "gamma": 15}}
    task = task_of(
        job_of(MONOMER, [{"drude_lorentz": {"reorganization": 40, "gamma": 60}}, modes], t2=[70, 0])
    )
    found = samples(task, 1)
    for name, expected in monomer_maps(task, 12000, 40).items():
        np.testing.assert_allclose(found[name][0], expected, atol=3e-4)  # g comes from two quadratures
    assert not found["excited_absorption/rephasing"].any()


@pytest.mark.parametrize("engine", ["paths", "hierarchy"])
def test_uncoupled_sites_add_up_and_have_no_cross_peak(engine):
    system = {"hamiltonian": [[12200, 0], [0, 12600]], "dipoles": [[1, 0, 0], [0.6, 0.8, 0]]}
    task = task_of(job_of({**system, "disorder": {"sigma": [30, 60]}}, engine=engine))
    lone = [monomer_maps(task, 12200, 30), monomer_maps(task, 12600, 60)]
    exact = {
        phasing: sum(
            maps[f"{pathway}/{phasing}"] for maps in lone for pathway in ("bleach", "stimulated_emission")
        )
        for phasing in ("rephasing", "nonrephasing")
    }
    assert_agrees(samples(task, 300), exact, 0.04)


def test_both_phasings_start_alike_when_the_first_pulses_are_parallel():
    found = samples(task_of(job_of(TRIMER, pulses=[20, 20, 50, 110], hops={"k_max": 2})), 2)
    for pathway in "stimulated_emission", "excited_absorption", "bleach":
        first, second = (found[f"{pathway}/{phasing}"][:, :, 0] for phasing in ("rephasing", "nonrephasing"))
        np.testing.assert_allclose(first, second, atol=1e-5)


def test_stimulated_emission_at_the_magic_angle_starts_as_the_fluorescence():
    source = job_of(DIMER, t1_max=15, pulses="magic", pathways=["stimulated_emission"])
    source["spectra"] |= {"fluorescence": {"t2": [0, 150], "t_max": 105}, "engine": "paths"}
    task = task_of(source)
    drawn = [task.run(draw, None, lambda: None) for draw in task.draw(0, 300)]
    emission, error = mean_and_error(np.array([one.responses["fluorescence"] for one in drawn]))
    maps, own = mean_and_error(np.array([one.scalars["two_dimensional/rephasing"][:, 0] for one in drawn]))
    assert task.settings.carrier == task.settings["maps"].carrier and own.max() < 0.03 * abs(maps).max()
    assert (abs(maps - emission) < 4 * np.hypot(error, own) + 0.01 * abs(maps).max()).all()


def test_the_error_bars_are_calibrated():
    task = task_of(job_of(DIMER, engine="hierarchy", t2=[240]))
    exact = exact_maps(task.job, 6, task.settings.carrier)
    maps = [
        [exact[f"{p}/{n}"] for n in ("nonrephasing", "rephasing")]
        for p in task.job.spectra.two_dimensional.pathways
    ]
    runs = samples(task, 1200)["spectrum"].reshape(30, 40, -1)
    mean, error = mean_and_error(runs.swapaxes(0, 1))
    scores = (mean - task.parts["maps"].spectrum(np.array(maps)).ravel()) / error
    assert 0.85 < np.sqrt(np.mean(scores**2)) < 1.2


def test_compression_is_right_on_average():
    random = np.random.default_rng(0)
    columns = (random.standard_normal((4, 3, 16)).view(complex) * 0.6 ** np.arange(8)).astype(np.complex64)
    mixing = random.standard_normal((8, 20)).view(complex)
    pairs = [compress(columns, mixing, np.ones(3), 3, random) for _ in range(2000)]
    mean, error = mean_and_error(np.array([few @ rows for few, rows in pairs]))
    assert pairs[0][0].shape == (4, 3, 3) and error.max() < 0.05
    assert (abs(mean - columns @ mixing) < 4 * error).all()
