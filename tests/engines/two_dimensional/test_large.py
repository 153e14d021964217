"""Two-dimensional spectra in patches: against the whole system, and from the job to its pictures."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest
import yaml
from scipy.linalg import expm
from scipy.sparse import csr_array

import hopsfarm
from hopsfarm.cli.main import main
from hopsfarm.engines.two_dimensional.noise import MapNoise
from hopsfarm.engines.two_dimensional.patches import Patches
from hopsfarm.engines.two_dimensional.responses import Cutout, Responses
from hopsfarm.engines.two_dimensional.settings import Cut, MapSettings
from hopsfarm.job import load_job
from hopsfarm.model.model import System
from hopsfarm.model.pairs import Pairs
from hopsfarm.propagation.evolution import Evolution
from hopsfarm.results.bias import bias_warnings, biases
from hopsfarm.signals.two_dimensional import PATHWAYS, PHASINGS, SPECTRUM
from hopsfarm.simulation.settings import decoded, encoded
from tests.engines.two_dimensional.jobs import DIMER, HOT, TRIMER, job_of, mean_and_error, samples, task_of
from tests.exact.third_order import exact_maps
from tests.farm.compare import assert_identical
from tests.simulation.jobs import with_settings

SHORT = {"t1_max": 45, "t2": [60], "t_max": 60}
STRONGER = {"drude_lorentz": {**HOT["drude_lorentz"], "reorganization": 60}}


def chain(sites, coupling=-100, **request):
    return job_of({"chain": {"sites": sites, "coupling": coupling}, "disorder": {"sigma": 50}}, **request)


def copies(system, count):
    hamiltonian = np.kron(np.eye(count), system["hamiltonian"])
    return {"hamiltonian": hamiltonian.tolist(), "dipoles": system["dipoles"] * count}


def exact_sum(job, depth, carrier, pathways=PATHWAYS):
    maps = exact_maps(job, depth, carrier)
    return np.array([sum(maps[f"{pathway}/{name}"] for pathway in pathways) for name in PHASINGS])


def assert_agrees(found, exact, widest):
    mean, error = mean_and_error(np.stack([found[name] for name in PHASINGS], axis=1))
    assert error.max() < widest * abs(exact).max()
    assert (abs(mean - exact) < 4 * error + 0.005 * abs(exact).max()).all()


def test_the_sparse_step_of_pairs_is_the_exponential():
    hamiltonian = np.diag(np.arange(9.0)) + np.eye(9, k=1) + np.eye(9, k=-1)
    pairs = Pairs(System(np.zeros(9), csr_array((9, 9)), np.ones((9, 3)), None, np.zeros(9))).hamiltonian(
        hamiltonian
    )
    # On a chain, two excitations that exclude each other are free fermions.
    energies = np.linalg.eigvalsh(hamiltonian)
    sums = np.add.outer(energies, energies)[np.triu_indices(9, 1)]
    np.testing.assert_allclose(np.linalg.eigvalsh(pairs.toarray()), np.sort(sums), atol=1e-10)
    np.testing.assert_allclose(
        Evolution(pairs, dense=False).matrix(0.4).toarray(), expm(-0.4j * pairs.toarray()), atol=1e-7
    )


def test_without_a_bath_the_chosen_patches_add_up_to_the_whole_system():
    random = np.random.default_rng(1)
    system = {"chain": {"sites": 66, "coupling": -100}, "energies": random.normal(0, 60, 66).tolist()}
    system["dipoles"] = (random.normal(0, 0.4, (66, 3)) * [1, 1, 0] + [1, 0, 0]).tolist()
    task = task_of(job_of(system, [], "paths", pulses=[0, 20, 75, 130], **SHORT))
    cut, responses = task.settings["maps"].cut, task.parts["maps"].responses
    patches, seeds = Patches(task.job, cut), {responses.sites(seed)[0]: seed for seed in range(200)}
    kets = [patches.clusters[number] for number in range(len(patches.clusters))]
    whole = Responses(task.job, replace(task.settings["maps"], cut=None, cancelling=False))(
        0, 0, lambda: None
    )
    whole = whole.sum(axis=0, keepdims=True)

    def excess(sites):
        own = (responses(seeds[ket[0]], 0, lambda: None, sites) for ket in kets)
        return sum(maps / patches.lottery.weight(number) for number, maps in enumerate(own)) - whole

    assert cut.sites < 30
    assert (
        abs(task.parts["maps"].spectrum(excess(cut.sites))).max()
        < 0.002 * abs(task.parts["maps"].spectrum(whole)).max()
    )
    assert abs(excess(cut.probe_sites)).max() < 0.002 * abs(whole).max()


@pytest.mark.parametrize("pathways", [PATHWAYS, ("stimulated_emission",)])
def test_uncoupled_dimers_give_so_many_times_the_signal_of_one(pathways):
    task = task_of(job_of(copies(DIMER, 100), pathways=list(pathways), **SHORT))
    exact = exact_sum(load_job(job_of(DIMER, **SHORT)), 5, task.settings.carrier, pathways)
    found = samples(task, 250)
    assert_agrees(found, 100 * exact, 0.03)
    assert ("stimulated_emission/rephasing" in found) == (pathways != PATHWAYS)


@pytest.mark.parametrize(("engine", "hops"), [("paths", {}), ("hierarchy", {"k_max": 3})])
def test_one_detected_site_at_a_time_agrees_with_heom(engine, hops):
    source = job_of(TRIMER, engine=engine, hops=hops, pulses=[10, 70, -30, 20], **SHORT)
    source["bath"]["overrides"] = [{"sites": [2], "components": [STRONGER]}]
    task = with_settings(task_of(source), "maps", cut=Cut(1, 1, 3, 100.0, 0.0), cancelling=True)
    assert_agrees(samples(task, 600), exact_sum(task.job, 4, task.settings.carrier), 0.06)


def test_distant_pigments_cancel_in_each_trajectory_of_the_paths():
    alone, crowd = (
        task_of(job_of(DIMER, engine="paths", **SHORT)),
        load_job(job_of(copies(DIMER, 6), **SHORT)),
    )

    def added(cancelling):
        settings = replace(alone.settings["maps"], cancelling=cancelling)
        both = [
            Responses(job, settings, Cutout(np.arange(job.sites), 2, MapNoise(job, settings)))
            for job in (alone.job, crowd)
        ]
        maps = np.array([[one(seed, 0, lambda: None).sum(axis=0) for one in both] for seed in range(12)])
        return np.sqrt(np.mean(abs(maps[:, 1] - maps[:, 0]) ** 2))

    assert added(True) < 0.1 * added(False)


def test_the_control_variate_of_the_hierarchy_lowers_the_variance_of_a_whole_system():
    task = task_of(job_of(copies(DIMER, 10), hops={"k_max": 1}, t1_max=15, t2=[300], t_max=15))
    with_it, without = (
        samples(one, 16)["rephasing"].var(axis=0).max()
        for one in (task, with_settings(task, "maps", cancelling=False))
    )
    assert with_it < without / 3


def test_the_probe_measures_the_bias_of_a_patch_that_is_too_small():
    task = task_of(job_of(TRIMER, engine="paths", patch=2, **SHORT))
    assert "travels beyond 2 sites" in task.warnings[0]
    task = with_settings(task, "maps", cut=replace(task.settings["maps"].cut, probe_chance=0.5))
    found = samples(task, 250)
    exact = task.parts["maps"].spectrum(exact_sum(task.job, 4, task.settings.carrier)[None])

    def largest_score(values):
        mean, error = mean_and_error(values)
        return (abs(mean - exact) / (error + 0.001 * abs(exact).max())).max()

    assert largest_score(found["spectrum"]) > 5
    assert largest_score(found["spectrum"] - found[f"bias/{SPECTRUM}"]) < 4


def test_a_patch_takes_its_snapshot(tmp_path):
    rows = [[12400, 12550], [12300, 12700]]
    np.savetxt(tmp_path / "energies.txt", np.tile(rows, 40))
    energies = {"file": str(tmp_path / "energies.txt"), "snapshots": True}
    task = task_of(job_of({**copies(DIMER, 40), "energies": energies}, [], **SHORT))
    jobs = (load_job(job_of({**DIMER, "energies": row}, [], **SHORT)) for row in rows)
    exact = [40 * exact_sum(job, 0, task.settings.carrier)[1] for job in jobs]
    matches = abs(samples(task, 12)["rephasing"][:, None] - exact).max(axis=(2, 3, 4)) < 0.04
    assert (matches.sum(axis=1) == 1).all() and matches.any(axis=0).all()


def test_settings_from_before_patches_follow_the_whole_system():
    stored = encoded(task_of(job_of(DIMER, **SHORT)).settings["maps"])
    del stored["cut"], stored["cancelling"]
    assert (settings := decoded(MapSettings, stored)).cut is None and not settings.cancelling


@pytest.mark.filterwarnings("ignore:.*an exciton travels")
@pytest.mark.slow
def test_the_commands_take_a_large_aggregate(tmp_path, capsys):
    job, first, second = tmp_path / "job.yaml", tmp_path / "a.h5", tmp_path / "b.h5"
    job.write_text(yaml.safe_dump(chain(10_000, patch=3, **SHORT)))
    more = ["sampling.trajectories=200"]
    hopsfarm.run(job, first, workers=1)
    result = hopsfarm.run(job, first, overrides=more, workers=1)
    hopsfarm.run(job, second, overrides=more, workers=1)
    assert_identical(first, second)
    with h5py.File(first) as file:
        assert file["two_dimensional"].attrs["patch"] == 3 and "bleach" not in file["two_dimensional"]
    assert biases(result)[SPECTRUM].size > 0.05
    bias = result.series[f"bias/{SPECTRUM}"]
    sure = replace(bias, blocks=np.broadcast_to(bias.value, bias.blocks.shape))
    (warning,) = bias_warnings(replace(result, series={**result.series, bias.name: sure}), None)
    assert "set a larger spectra.two_dimensional.patch" in warning

    hopsfarm.run(job, tmp_path / "c.h5", overrides=["sampling.seed=4"], workers=1)
    assert main(["merge", str(first), str(tmp_path / "c.h5"), "--output", str(tmp_path / "d.h5")]) == 0
    assert "trajectories in a wider patch" in capsys.readouterr().out
    assert main(["export", str(first), "--kind", "2d-response", "--output", str(tmp_path / "a.csv")]) == 0
    assert main(["check", str(job), "--trial", "0.05"]) == 0
    assert "only the sum of the pathways is stored" in capsys.readouterr().out
    arguments = ["--trajectories", "16", "--rounds", "1", "--workers", "1", "--json"]
    assert main(["converge", str(job), *arguments]) == 0
    findings = {one["setting"]: one for one in json.loads(capsys.readouterr().out)["rounds"][0]["findings"]}
    assert findings["patch"]["absolute"]["size"] > findings["2D step"]["absolute"]["size"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (chain(1000, -300, t2=[5000]), r"outruns the largest patch.* Keep t2 at \d+ fs or less"),
        (chain(1000, patch=65), "patch: is 65 sites; the limit is 64"),
        (chain(1000, pathways=["bleach"]), "pathways: bleach grows as N²"),
        (chain(1000, pathways=["stimulated_emission"], t2=[0]), "t2: at 0 fs.* coherent scattering"),
    ],
)
def test_what_no_patch_can_do_is_refused_by_its_key(source, message):
    with pytest.raises(hopsfarm.InputError, match=message):
        task_of(source)
