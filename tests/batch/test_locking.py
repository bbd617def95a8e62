"""The lease that stands in for flock, on a file system that has none."""

import errno
import fcntl
import threading
import time

import pytest

from hme_cli.execution import locking
from hme_cli.execution.locking import Locked, lock


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def path(request, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locking, "RENEW_SECONDS", 0.02)
    return tmp_path / "lock"


def test_a_living_holder_keeps_others_out_until_it_lets_go(path):
    with lock(path), pytest.raises(Locked), lock(path, 0.1):
        pass
    assert path.read_bytes() == b""


def test_a_dead_holders_lease_is_taken_over(path, monkeypatch):
    with lock(path):
        left_by_a_kill = path.read_bytes()
    path.write_bytes(left_by_a_kill)
    monkeypatch.setattr(locking, "LEASE_SECONDS", 0.2)
    with lock(path, 0.01):
        assert path.read_bytes()[:32] != left_by_a_kill[:32]


def test_rivals_take_turns(path):
    events = []

    def work():
        with lock(path):
            events.append("in")
            time.sleep(0.05)
            events.append("out")

    rivals = [threading.Thread(target=work) for _ in range(3)]
    for rival in rivals:
        rival.start()
    for rival in rivals:
        rival.join()
    assert events == ["in", "out"] * 3
