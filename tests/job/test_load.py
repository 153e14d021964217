import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from hopsfarm import limits
from hopsfarm.errors import InputError
from hopsfarm.job import job_schema, load_job
from hopsfarm.model.bath import Brownian, DrudeLorentz, Exponential
from hopsfarm.model.problem import Adaptive, Hops, Sampling, Strongest
from hopsfarm.signals.kind import Delayed

JOB = """\
# Température ambiante
system:
  chain: {sites: 4, coupling: -100}
bath:
  temperature: 295
  components:
    - drude_lorentz: &slow {reorganization: 35, gamma: 50}
    - drude_lorentz: {<<: *slow, gamma: 500}
spectra:
  absorption: {t_max: 250}
sampling: {trajectories: 1e3, target_error: 1e-4, seed: 010}
"""


def load_text(folder, text, *overrides):
    path = folder / "job.yaml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_job(path, overrides)


def test_numbers_anchors_and_merges_mean_what_they_say(tmp_path):
    job = load_text(tmp_path, JOB)
    assert job.sampling == Sampling(1000, seed=10, target_error=1e-4)
    assert job.bath.kinds == ((DrudeLorentz(35, 50), DrudeLorentz(35, 500)),)
    assert job.hops == Hops()
    assert job.warnings == ()


@pytest.mark.parametrize(
    "resaved",
    [
        *(JOB.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        JOB.replace("\n", "\r\n"),
        JOB.replace("  ", "\t"),
        JOB.replace(": ", ":\u00a0"),
        JOB.replace("-100", "−1.0D+02").replace("295", '"295.0"'),
        f"---\n{JOB}...\n",
    ],
    ids=range(10),
)
def test_a_resaved_job_is_the_same_job(tmp_path, resaved):
    assert load_text(tmp_path, resaved).document == load_text(tmp_path, JOB).document


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (JOB.replace("295", "295\n  temperature: 77"), "line 6: duplicate key bath.temperature"),
        (JOB.replace("-100}", "-100"), "line 4: not valid YAML"),
        (JOB.replace("-100", "-100,5"), "decimal point"),
        (JOB.replace("295", "!!python/name:math.pi"), "line 5: the tag"),
        (JOB + "---\n" + JOB, "second YAML document"),
        (BOMB, "alias"),
        ("a: &a [*a]", "alias"),
        ("a: " + "[" * 100_000, "nest"),
        ("#" * (limits.JOB_BYTES + 1), "bytes exceed"),
        ("", "is empty"),
    ],
    ids=range(10),
)
def test_a_bad_file_is_refused_by_name(tmp_path, text, words):
    with pytest.raises(InputError, match=f"job.yaml: .*{words}"):
        load_text(tmp_path, text)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("bath.temprature=3", "bath.temprature: unknown key; did you mean temperature?"),
        ("sampling.bra={neighbours: 1}", "did you mean neighbors?"),
        ("spectra.seed=3", "seed belongs under sampling"),
        ("bath.temperature=-5", "bath.temperature: should be at least 0, not -5"),
        ("bath.temperature=null", "temperature is required"),
        ("bath.temperature=true", "bath.temperature: should be a number"),
        ("bath.temperature=nan", "bath.temperature: should be finite"),
        ("bath.components=[{exponential: {g: 1, gamma: -5+3j}}]", "[1].exponential.gamma: needs a positive"),
        ("bath.overrides=[{sites: [0], components: []}]", "bath.overrides[1].sites[1]: should be at least 1"),
        ("bath.overrides=[{sites: [4], components: []}]", "bath.overrides[1]: there is no site 4"),
        ("system.hamiltonian=[[1]]", "found chain and hamiltonian"),
        ("system={hamiltonian: [[0, 1], [2, 0]]}", "system.hamiltonian: is not symmetric"),
        ("system={hamiltonian: [[0, .nan], [1, 0]]}", "system.hamiltonian: row 1, column 2"),
        ("system={hamiltonian: [[0, 1j], [-1j, 0]]}", "must be real"),
        ("system={hamiltonian: [[0, 1], [1]]}", "system.hamiltonian: row 2"),
        ("system={hamiltonian: absent.csv}", "system.hamiltonian: absent.csv: no such file"),
        ("system={lattice: {shape: [9999, 9999]}}", "system.lattice: 99,980,001 sites"),
        ("system.chain.sites=1e9", "system.chain.sites: should be at most 10,000,000"),
        ("system.chain.sites=2.5", "whole number"),
        ("system.dipoles=[[0, 0, 1], [0, 1, 0]]", "system.dipoles: has 2 vectors for 3 sites"),
        ("system.dipoles=[[0, 0, 1]]", "system.dipoles: has 1 vector"),
        ("system.energies=[1, 2]", "system.energies: has 2 values for 3 sites"),
        ("system.disorder.sigma=-1", "system.disorder.sigma: should be at least 0"),
        ("spectra.absorption.t_max=1e15", "spectra.absorption.t_max: should be at most"),
        ("spectra.time_step=1e-6", "250,000,000 time points"),
        ("spectra.resolution=1e-9", "raise resolution"),
        ("spectra.polarization=[0, 0, 0]", "spectra.polarization: is the zero vector"),
        ("spectra.fluorescence={t2: [5, 5], t_max: 9}", "t2: lists 5 more than once"),
        ("spectra.circular_dichroism.t_max=90", "needs system.positions"),
        ("spectra.absorption=null", "spectra: needs absorption"),
        ("sampling.ket=[[0]]", "sampling.ket[1][1]: should be at least 1"),
        ("sampling.ket=[1, 2]", "clusters are written"),
        ("sampling.bra=[[1, 2], [2]]", "sampling.bra[2]: site 2 is listed more than once"),
        ("sampling.seed=9223372036854775808", "sampling.seed: should be less than"),
        ("sampling.trajectories=null", "trajectories is required"),
        ("hops.dt=1e-9", "hops.dt: 250,000,000,000 steps"),
        ("sampling.trajectories", "expected KEY=VALUE"),
        ("bath.components.2.x=1", "no item 2"),
    ],
)
def test_a_bad_value_is_refused_by_key(refusal, override, words):
    assert words in refusal(override)


def test_keys_that_exclude_each_other_are_refused(refusal):
    emission = "spectra.fluorescence={t2: 0, t_max: 99, ipr: true, anisotropy: true}"
    assert "hops.thermal_split" in refusal(emission, "hops.thermal_split=true")
    assert "needs polarization: isotropic" in refusal(emission, "spectra.polarization=[1, 0, 0]")


def test_an_override_leaves_aliases_and_the_callers_dict_alone(job_with):
    mode = {"exponential": {"g": 1, "gamma": 2}}
    job = job_with("bath.components[2].exponential.g=3-4j", bath={"components": [mode, mode]})
    assert job.bath.kinds == ((Exponential(1, 2), Exponential(3 - 4j, 2)),)
    assert mode == {"exponential": {"g": 1, "gamma": 2}}


def test_shorthands_are_expanded(job_with):
    job = job_with(
        "system.disorder.fwhm=[100, 0, 100]",
        "bath.components=[{brownian: {huang_rhys: 0.5, frequency: 300, gamma: 10}}]",
        "spectra.fluorescence={t2: 0, t_max: 101}",
        "spectra.polarization=[3, 4j, 0]",
        "sampling={target_error: 0.01, ket: [[3, 1]], bra: {strongest: 2}}",
        "hops.adaptive=true",
    )
    assert math.exp(-(50**2) / (2 * job.system.disorder[0] ** 2)) == pytest.approx(0.5)
    assert job.bath.kinds == ((Brownian(150, 300, 10),),)
    assert job.spectra.fluorescence == Delayed(101, (0.0,))
    np.testing.assert_allclose(job.spectra.polarization.detect, [0.6, 0.8j, 0])
    assert job.sampling == Sampling(1_000_000, 0, 0.01, ((0, 2),), Strongest(2))
    assert job.hops.adaptive == Adaptive()


def test_bath_overrides_give_each_distinct_bath_once(job_with):
    mode = "[{exponential: {g: 1, gamma: 2}}]"
    groups = f"{{sites: [1], components: {mode}}}, {{sites: [3], components: {mode}}}"
    bath = job_with(f"bath.overrides=[{groups}, {{sites: [2], components: []}}]").bath
    assert bath.kinds == ((Exponential(1, 2),), ())
    assert bath.kind_of_site.tolist() == [0, 1, 0]


@pytest.mark.parametrize("container", [np.array, sparse.csr_array, sparse.coo_matrix, sparse.lil_array])
def test_a_dict_may_hold_arrays_and_numpy_scalars(job_with, container):
    matrix, dipoles = [[5, 2], [2, 7]], [[1j, 0, 0], [0, 1, 0]]
    with_arrays = job_with(
        system={"hamiltonian": container(matrix), "dipoles": container(dipoles), "energies": np.float32(9)},
        spectra={"fluorescence": {"t2": np.arange(2), "t_max": np.int64(50), "ipr": np.True_}},
        sampling={"trajectories": np.int32(5), "ket": np.array([[1], [2]]), "bra": [range(1, 3)]},
    )
    with_lists = job_with(
        system={"hamiltonian": matrix, "dipoles": dipoles, "energies": 9},
        spectra={"fluorescence": {"t2": [0, 1], "t_max": 50, "ipr": True}},
        sampling={"trajectories": 5, "ket": [[1], [2]], "bra": [[1, 2]]},
    )
    assert json.dumps(with_arrays.document) == json.dumps(with_lists.document)


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("system.energies=1.55", "look like eV"),
        ("system.chain.coupling=-0.012", "look like eV"),
        ("system.energies=[12000, 0, 12100]", "site 2 has the energy 0"),
        ("system.dipoles=[0, 0, 0]", "every dipole is zero"),
        ("spectra.absorption.t_max=0.5", "looks like ps"),
    ],
)
def test_a_likely_slip_gets_one_warning(job_with, override, words):
    (warning,) = job_with(override).warnings
    assert words in warning


def test_the_published_schema_is_current_and_describes_every_key():
    schema = job_schema()
    published = Path(__file__).parents[2] / "docs" / "job.schema.json"
    assert json.loads(published.read_text(encoding="utf-8")) == schema
    for section in (schema, *schema["$defs"].values()):
        assert all("description" in key for key in section["properties"].values())
