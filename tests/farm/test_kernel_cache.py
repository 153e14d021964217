"""A cache that cannot be written, or that a crash has damaged, costs time and nothing else."""

import os
import subprocess
import sys

import pytest

KERNEL = """
import resource, sys
from hopsfarm.compiled import cache
from hopsfarm.compiled.compiler import entry

@entry
def square(x):
    return x * x

if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(sys.argv[1]),) * 2)
print(square(7), "loaded" if square.stats.cache_hits else "compiled", *cache.failed_writes)
"""


@pytest.fixture
def kernel(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(*largest_file):
        command = [sys.executable, tmp_path / "kernel.py", *largest_file]
        environment = os.environ | {"HOPSFARM_CACHE": str(tmp_path / "cache")}
        return subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True).stdout.strip()

    return run


def test_a_full_quota_does_not_stop_a_kernel_or_spoil_the_cache(kernel):
    assert kernel("3000") == "49 compiled File too large"
    assert [kernel(), kernel()] == ["49 compiled", "49 loaded"]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_is_cut_short_is_compiled_again(suffix, kernel, tmp_path):
    kernel()
    (file,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(file, 100)
    assert [kernel(), kernel()] == ["49 compiled", "49 loaded"]
