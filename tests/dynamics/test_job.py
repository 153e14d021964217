"""What a job may say of its dynamics, and what is refused."""

import pickle
import re

import pytest

from hopsfarm.errors import InputError
from hopsfarm.job import load_job, physics_differences, restore_job
from hopsfarm.simulation import choose_settings
from tests.dynamics.jobs import TRIMER, drude, job

GOOD = job(TRIMER | {"decay": [{"sites": [3], "lifetime": 500}]}, dynamics={"start": 1, "t_max": 500})
CHAIN = "system={chain: {sites: 1000000, coupling: 50}}"


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ([CHAIN], "dynamics.groups: the populations of 1,000,000 sites"),
        ([CHAIN, "dynamics.start={exciton: 1}"], "dynamics.start: 1,000,000 sites exceed"),
        (["dynamics.start=4"], "dynamics.start: there is no site 4"),
        (["dynamics.start=0"], "dynamics.start: should be at least 1"),
        (["dynamics.start=sun"], "dynamics.start: should be 'light'"),
        (["dynamics.start={exciton: 4}"], "dynamics.start: there is no exciton 4"),
        (["dynamics.groups=[[1], [2, 2]]"], "dynamics.groups[2]: site 2 is listed more than once"),
        (["dynamics.time_step=600"], "dynamics: time_step (600 fs) is longer than t_max"),
        (["dynamics=null"], "spectra: is required, unless the job has dynamics"),
        (["system.decay[1].sites=[9]"], "system.decay[1].sites: there is no site 9"),
        (["system.decay[1].lifetime=0"], "system.decay[1].lifetime: should be"),
        (["spectra.steady_fluorescence={}"], "system.decay: spectra.steady_fluorescence cannot"),
        (["spectra.fluorescence={t2: 0, regions: [[5]]}"], "fluorescence.regions[1]: there is no site 5"),
        (["dynamics.start=light", "sampling.ket=[[1]]"], "sampling.ket: dynamics.start: light"),
        (
            ["dynamics.start=light", "system.dipoles=[1, 0, 0]", "spectra.polarization=[0, 1, 0]"],
            "excites nothing",
        ),
    ],
)
def test_a_refusal_names_its_key(overrides, words):
    with pytest.raises(InputError, match=re.escape(words)):
        choose_settings(load_job(GOOD, overrides))


def test_a_bath_that_no_affordable_basis_follows_is_refused():
    with pytest.raises(InputError, match="dynamics: the bath is so strong and slow"):
        choose_settings(
            load_job(
                job({"chain": {"sites": 7, "coupling": 20}}, drude(500, 53), dynamics=GOOD["dynamics"]),
                ["spectra.engine=hierarchy"],
            )
        )


def test_the_document_holds_the_meaning():
    loaded = load_job(GOOD)
    for copy in restore_job(loaded.document, loaded.tables), pickle.loads(pickle.dumps(loaded)):
        assert copy.dynamics.points == 101 and copy.decay[0].sites.tolist() == [2]
    assert not physics_differences(loaded.document, load_job(GOOD, ["dynamics.time_step=5"]).document)
    changed = load_job(GOOD, ["dynamics.start=2", "system.decay[1].lifetime=400"])
    assert physics_differences(loaded.document, changed.document) == ["system.decay", "dynamics.start"]
