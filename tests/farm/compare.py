"""Whether two result files hold the same bits. As a program: python -m tests.farm.compare A.h5 B.h5"""

import sys

import h5py
import numpy as np

import hopsfarm

_DEPEND_ON_THE_RUN = ("cpu_time", "process")


def arrays(path):
    """The bytes of every dataset that a user reads, by h5py alone."""
    found = {}

    def collect(name, item):
        if isinstance(item, h5py.Dataset) and not name.startswith("checkpoint"):
            found[name] = item[()].tobytes()

    with h5py.File(path, "r") as file:
        file.visititems(collect)
        found["trajectories"], found["complete"] = file.attrs["trajectories"], file.attrs["complete"]
    return found


def assert_identical(first, second, records=True):
    ours, theirs = arrays(first), arrays(second)
    assert ours.keys() == theirs.keys()
    different = [name for name in ours if ours[name] != theirs[name]]
    assert not different, f"{first} and {second} differ in {different}"
    if records:
        ours, theirs = hopsfarm.load(first).records(), hopsfarm.load(second).records()
        for field in set(ours.dtype.names).difference(_DEPEND_ON_THE_RUN):
            np.testing.assert_array_equal(ours[field], theirs[field], err_msg=field)


if __name__ == "__main__":
    assert_identical(*sys.argv[1:])
