"""Every test computes on one thread, as the program does."""

import os

import pytest

from hopsfarm.farm.machine import ONE_THREAD

os.environ.update(ONE_THREAD)
pytest.register_assert_rewrite("tests.farm.compare", "tests.farm.processes", "tests.farm.kill_storm")
