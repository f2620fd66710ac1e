"""One run at a time in a folder, also where `flock` reaches no further than its own machine.

A run first lays down a claim, `.claim-…`, which names it and which a heartbeat keeps changing.
Only then does it look at the other claims, so of two that start together at least one sees the
other. A claim that has stopped changing is a dead run's. No two machines' clocks are compared.
"""

import fcntl
import json
import logging
import os
import socket
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO

from fxto.errors import InputError

log = logging.getLogger("fxto")

_BEAT = 1.0  # seconds between the changes of a claim
_SILENCE = 30.0  # seconds without one, after which its run counts as dead
_BEATS_TO_CONFIRM = 3  # a free `flock`, in case the file system only pretends to lock
_BOOT_ID = Path("/proc/sys/kernel/random/boot_id")


@dataclass(frozen=True)
class _Holder:
    host: str = "an unknown host"
    kernel: str = ""  # the same for all processes that see one another's node-local locks
    pid: int = 0


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other runs out of it, or refuse if one is there."""
    me, claim = _this_process(), folder / f".claim-{uuid.uuid4().hex}"
    with ExitStack() as held:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            alone_here = _flock(held.enter_context((folder / ".lock").open("a")), folder)
            claim.write_text(json.dumps(asdict(me)) + "\n")
        except OSError as error:
            raise InputError(
                f"{folder}: cannot write here ({error.strerror}); choose another folder"
            ) from None
        held.callback(claim.unlink, missing_ok=True)
        script = Path(__file__).with_name("heartbeat.py")
        line = [sys.executable, "-I", "-S", str(script), str(claim), str(_BEAT)]
        heart = subprocess.Popen(
            line, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        held.enter_context(heart)
        held.callback(heart.kill)  # a fork of this process would keep its input open
        for other in set(folder.glob(".claim-*")) - {claim}:
            holder = _holder(other)
            patience = _patience(holder, me, alone_here)
            if patience and _beats(other, holder, patience):
                raise _taken(folder, f" (process {holder.pid} on {holder.host})")
            other.unlink(missing_ok=True)
        yield


def _this_process() -> _Holder:
    host = socket.gethostname()
    return _Holder(host, _BOOT_ID.read_text().strip() if _BOOT_ID.exists() else host, os.getpid())


def _flock(file: IO[str], folder: Path) -> bool:
    """Take the lock that dies with its process. False if the file system has none."""
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise _taken(folder) from None
    except OSError:
        return False
    return True


def _taken(folder: Path, who: str = "") -> InputError:
    return InputError(f"{folder}: another run is writing here{who}; wait, or choose another folder")


def _read(claim: Path) -> bytes | None:
    with suppress(FileNotFoundError):
        return claim.read_bytes()
    return None


def _holder(claim: Path) -> _Holder:
    try:
        return _Holder(**json.loads((_read(claim) or b"").partition(b"\n")[0]))
    except (ValueError, TypeError):  # just being written, or cut short
        return _Holder()


def _patience(holder: _Holder, me: _Holder, alone_here: bool) -> float:
    """Seconds of silence that prove the holder dead. On its own machine there are other signs."""
    if holder.kernel != me.kernel:
        return _SILENCE
    # Another container has its own process numbers, and its own name.
    if holder.host == me.host and not _is_running(holder.pid):
        return 0
    return _BEATS_TO_CONFIRM * _BEAT if alone_here else _SILENCE


def _is_running(pid: int) -> bool:
    try:
        os.kill(pid, 0)  # sends nothing
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def _beats(claim: Path, holder: _Holder, patience: float) -> bool:
    """Watch a claim until it changes, goes, or has been silent for `patience` seconds."""
    first, deadline = _read(claim), time.monotonic() + patience
    if first is None:
        return False
    log.info("watching up to %.0f s whether the run on %s is still alive", patience, holder.host)
    while (now := _read(claim)) == first and time.monotonic() < deadline:
        time.sleep(_BEAT / 2)
    return now not in (first, None)
