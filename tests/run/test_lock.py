"""Other nodes are mocked: they have another kernel, and see none of this one's `flock`s."""

import errno
import os
import shutil
import subprocess
import sys

import pytest

from fxto.errors import InputError
from fxto.run import lock


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(lock, "_BEAT", 0.02)


def move_to(monkeypatch, node):
    monkeypatch.setattr(lock, "_this_process", lambda: lock._Holder(node, node, os.getpid()))
    monkeypatch.setattr(lock.fcntl, "flock", lambda *_: None)


def without_locks(*_):
    raise OSError(errno.ENOLCK, "No locks available")


def leave_a_claim(folder):
    """What remains when a run is killed together with its heartbeat."""
    with lock.locked(folder):
        (claim,) = folder.glob(".claim-*")
        shutil.copy(claim, folder / ".claim-dead")


def test_a_live_run_keeps_out_its_own_node_and_others(tmp_path, monkeypatch):
    with lock.locked(tmp_path):
        with pytest.raises(InputError, match="another run is writing"), lock.locked(tmp_path):
            pass
        move_to(monkeypatch, "second")
        for _ in range(2):  # a refusal must not cost the first run its lock
            with pytest.raises(InputError, match=f"process {os.getpid()}"), lock.locked(tmp_path):
                pass
    with lock.locked(tmp_path):
        pass
    assert not list(tmp_path.glob(".claim-*"))


@pytest.mark.parametrize("flock", [without_locks, lambda *_: None], ids=["refused", "pretended"])
def test_a_live_run_is_safe_on_a_file_system_without_locks(flock, tmp_path, monkeypatch):
    monkeypatch.setattr(lock.fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_BEATS_TO_CONFIRM", 1000)  # of this test's quick ones
    refusal = pytest.raises(InputError, match="another run is writing")
    with lock.locked(tmp_path), refusal, lock.locked(tmp_path):
        pass


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_killed_run_gives_way_at_once_on_its_own_host(has_locks, tmp_path, monkeypatch):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    with monkeypatch.context() as patch:
        patch.setattr(lock.os, "getpid", lambda: ended.pid)
        leave_a_claim(tmp_path)
    if not has_locks:
        monkeypatch.setattr(lock.fcntl, "flock", without_locks)
    monkeypatch.setattr(lock, "_beats", lambda *_: pytest.fail("it waited"))
    with lock.locked(tmp_path):
        assert not (tmp_path / ".claim-dead").exists()


@pytest.mark.parametrize("cut_short", [False, True])
def test_a_killed_run_gives_way_on_another_host_after_a_silence(cut_short, tmp_path, monkeypatch):
    leave_a_claim(tmp_path)
    if cut_short:
        (tmp_path / ".claim-dead").write_text('{"ho')
    move_to(monkeypatch, "second")
    monkeypatch.setattr(lock, "_SILENCE", 0.1)
    with lock.locked(tmp_path):
        assert not (tmp_path / ".claim-dead").exists()


def test_the_heartbeat_withdraws_the_claim_of_a_run_that_is_gone(tmp_path):
    (claim := tmp_path / ".claim-dead").touch()
    script = lock.Path(lock.__file__).with_name("heartbeat.py")
    subprocess.run([sys.executable, "-I", "-S", script, claim, "1"], input=b"", timeout=60)
    assert not claim.exists()
