"""The keys of `kinetics`, and what a job is refused or warned for."""

import re

import numpy as np
import pytest

from hopsfarm import InputError
from hopsfarm.job import load_job
from hopsfarm.simulation import choose_settings
from tests.engines.paths.jobs import drude
from tests.job.structures import atoms, third_of_a_ring
from tests.kinetics.jobs import DIMERS, PAIR, job


def test_a_cutoff_joins_the_sites_whose_couplings_are_above_it():
    def domains(cutoff):
        return [
            own.tolist()
            for own in load_job(job(DIMERS), [f"kinetics.domains.cutoff={cutoff}"]).kinetics.domains
        ]

    assert domains(69) == [[0, 1], [2, 3]] and domains(70) == [[0, 1], [2], [3]] and len(domains(0)) == 1


def test_t_max_gives_zero_and_a_logarithmic_grid():
    times = load_job(job(PAIR, kinetics={"t_max": 1e9})).kinetics.times
    assert times[0] == 0 and times[1] == 10 and times[-1] == 1e9
    np.testing.assert_allclose(np.diff(np.log10(times[1:])), 0.1, atol=0.005)


def test_labels_name_the_domains_and_the_start(tmp_path):
    (tmp_path / "ring.pdb").write_text(atoms(third_of_a_ring()[:3]))
    structure = {"file": str(tmp_path / "ring.pdb"), "pigments": {"BCL": {"dipole": 6, "energy": 12500}}}
    source = job(PAIR, kinetics={"domains": [["A/55", "B"], ["A/56"]], "start": "A/56"})
    source["system"] = {"structure": structure, "point_dipoles": {}}
    kinetics = load_job(source).kinetics
    assert [own.tolist() for own in kinetics.domains] == [[0, 2], [1]] and kinetics.site == 1
    with pytest.raises(InputError, match="kinetics.start: 'A' matches several sites"):
        load_job(source, ["kinetics.start=A"])


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        (["kinetics.domains=[[1, 2], [3]]"], "kinetics.domains: site 4 is in no domain"),
        (["kinetics.domains=[[1, 2], [2, 3, 4]]"], "kinetics.domains[2]: site 2 is listed more than once"),
        (["kinetics.domains=[[1, 2], [3, 4, 5]]"], "kinetics.domains[2]: there is no site 5"),
        (["kinetics.start=5"], "kinetics.start: there is no site 5"),
        (["kinetics.start=Light"], "kinetics.start: should be a site's number or light"),
        (["kinetics.start=light", "system.dipoles=[0, 0, 0]"], "kinetics.start: every dipole is zero"),
        (["kinetics.times=[0, 5]"], "kinetics: needs exactly one of times, t_max"),
        (["kinetics.t_max=2e9"], "kinetics.t_max"),
        (["bath.temperature=0"], "kinetics: needs a bath in thermal equilibrium"),
        (
            ["system={chain: {sites: 600, coupling: 5}}"],
            "600 domains exceed the limit of 500; lower the cutoff",
        ),
        (["system={chain: {sites: 600, coupling: 50}}"], "in one domain exceed the limit of 200; raise the"),
        (["system={chain: {sites: 1001}}"], "kinetics: 1,001 sites exceed"),
        (["hops.memory_limit=1e-5"], "hops.memory_limit: this job's settings need"),
        (["bath.temperature=0.1"], "raise bath.temperature"),
    ],
)
def test_a_refusal_names_its_key(overrides, words):
    with pytest.raises(InputError, match=re.escape(words)):
        choose_settings(load_job(job(DIMERS), overrides))


def linked(coupling, gap=150):
    return job([[12000 + gap, coupling], [coupling, 12000]], kinetics={"domains": [[1], [2]]})


def loose_domain(inside):
    matrix = [[12000, inside, 8], [inside, 12000, 0], [8, 0, 11950]]
    return job(matrix, kinetics={"domains": [[1, 2], [3]]})


def trapping(lifetime):
    return job(DIMERS, decay=[{"sites": [3], "lifetime": lifetime}])


def sharp(gap, *more, **system):
    return job([[12000 + gap, 1], [1, 12000]], 77, [{"modes": {"rows": [[160, 0.2, 0]]}}, *more], **system)


@pytest.mark.parametrize(
    ("harmless", "doubtful", "words"),
    [
        (linked(10), linked(60), "not weak"),
        (linked(30, 1000), linked(250, 1000), "not weak"),
        (loose_domain(60), loose_domain(4), "transfer out of domain 1 takes"),
        (
            linked(20, 0),
            linked(20, 0) | {"bath": {"temperature": 300, "components": [drude(35, 3)]}},
            "not slow",
        ),
        (trapping(20_000), trapping(200), "a trap in domain 2"),
        (
            job(PAIR, decay=[{"sites": [2], "lifetime": 2000}]),
            job(PAIR, decay=[{"sites": [2], "lifetime": 30}]),
            "broadens",
        ),
        (sharp(159, drude(20, 50)), sharp(159), "outlasts"),
        (sharp(100, drude(20, 50), disorder={"sigma": 50}), sharp(100, disorder={"sigma": 50}), "outlasts"),
    ],
)
def test_it_warns_only_outside_its_limit(harmless, doubtful, words):
    assert not choose_settings(load_job(harmless))["warnings"]
    assert any(words in warning for warning in choose_settings(load_job(doubtful))["warnings"])


@pytest.mark.slow
def test_it_warns_of_a_bottleneck_that_is_lost_in_the_noise():
    source = job([[18000, 90, 4], [90, 18000, 4], [4, 4, 12000]], kinetics={"t_max": 1e9})
    assert any("lost in the noise" in warning for warning in choose_settings(load_job(source))["warnings"])
