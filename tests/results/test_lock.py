"""The heartbeat, on a file system that has no flock or keeps it to one host."""

import errno
import fcntl

import pytest

from hopsfarm import HopsfarmError, InputError, Stopped
from hopsfarm.results import lock


@pytest.fixture
def output(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_EVERY", 0.02)
    return tmp_path / "job.h5"


@pytest.fixture
def no_flock(monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", refuse)


def leave_lock(output):
    output.with_name("job.h5.lock").write_text("other-host 123 token 7\n")


def test_a_beating_heart_keeps_a_second_run_away(output, no_flock):
    with lock.claim(output) as first:
        with pytest.raises(InputError, match="in use by another run"), lock.claim(output):
            pass
        first.confirm()
    assert not list(output.parent.iterdir())


def test_a_silent_lock_of_another_host_is_taken_over_after_the_timeout(output, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_TIMEOUT", 0.1)
    leave_lock(output)
    heard = []
    with lock.claim(output, inform=heard.append) as mine:
        mine.confirm()
    assert heard == ["waiting up to 0.1 s for a sign of life from process 123 on other-host"]


@pytest.mark.parametrize("line", ["dead-host 123 token 7\n", ""])
def test_a_flock_whose_heart_has_stopped_is_taken_over(line, output, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_TIMEOUT", 0.1)
    monkeypatch.setattr(lock, "_RELEASE_WAIT", 0.0)
    with output.with_name("job.h5.lock").open("w") as dead:
        print(line, end="", file=dead, flush=True)
        fcntl.flock(dead, fcntl.LOCK_EX)
        with lock.claim(output) as mine:
            mine.confirm()
            monkeypatch.setattr(lock, "HEARTBEAT_TIMEOUT", 60.0)
            with pytest.raises(InputError, match="in use by another run"), lock.claim(output):
                pass
    assert not list(output.parent.iterdir())


def test_a_run_that_wakes_after_its_successor_has_ended_may_not_write(output, monkeypatch):
    monkeypatch.setattr(lock, "HEARTBEAT_TIMEOUT", 0.1)
    monkeypatch.setattr(lock, "_RELEASE_WAIT", 0.0)
    monkeypatch.setattr(lock.Lock, "_keep_beating", lambda _: None)
    with lock.claim(output) as frozen:
        with lock.claim(output):
            pass
        with pytest.raises(HopsfarmError, match="another run has taken over"):
            frozen.confirm()


def test_a_stop_does_not_wait_for_the_timeout(output):
    leave_lock(output)
    with pytest.raises(Stopped), lock.claim(output, give_up=lambda: True):
        pass
    assert "other-host" in output.with_name("job.h5.lock").read_text()


def test_a_run_that_was_taken_for_dead_may_not_write(output, no_flock, monkeypatch):
    monkeypatch.setattr(lock, "BEAT_EVERY", 1000.0)
    with lock.claim(output) as frozen:
        leave_lock(output)
        with pytest.raises(HopsfarmError, match="another run has taken over"):
            frozen.confirm()
