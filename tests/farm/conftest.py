import pytest

from tests.farm.fake import FakeJob
from tests.farm.hosts import obstacle
from tests.farm.processes import run_here


@pytest.fixture(scope="session")
def undisturbed(tmp_path_factory):
    """The file of the default FakeJob, from one process in one go."""
    return run_here(FakeJob(), tmp_path_factory.mktemp("undisturbed") / "job.h5").path


@pytest.fixture(scope="session")
def namespaces():
    if reason := obstacle():
        pytest.skip(reason)
