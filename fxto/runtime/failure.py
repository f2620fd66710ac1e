"""Ending all ranks when one fails, with one message."""

import os
import sys
import time
from collections.abc import Callable
from types import TracebackType
from typing import NoReturn

from mpi4py import MPI

_TAG = 32_001
_PATIENCE = 3.0  # seconds in which other ranks may meet the same fault


def fail_together(report: Callable[[], None], status: int) -> NoReturn:
    """The lowest of the failing ranks reports. If some have not failed, it ends them too."""
    world = MPI.COMM_WORLD
    others = [rank for rank in range(world.size) if rank != world.rank]
    notices = [world.isend(world.rank, rank, _TAG) for rank in others]
    failed, deadline = {world.rank}, time.monotonic() + _PATIENCE
    while len(failed) < world.size and time.monotonic() < deadline:
        if world.iprobe(tag=_TAG):
            failed.add(world.recv(tag=_TAG))
        else:
            time.sleep(0.01)
    if world.rank == min(failed):
        report()
        sys.stdout.flush()
        sys.stderr.flush()
    if len(failed) == world.size:
        MPI.Request.waitall(notices)
        raise SystemExit(status)
    time.sleep(0.3 if world.rank == min(failed) else _PATIENCE)  # let the message get out
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, sys.stderr.fileno())  # MPI would add a message of its own
    world.Abort(status)
    raise SystemExit(status)


def end_all_on_uncaught_errors() -> None:
    """In a user's script, an exception on one rank must not leave the others waiting."""
    if MPI.COMM_WORLD.size == 1 or sys.excepthook is not sys.__excepthook__:
        return

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        fail_together(lambda: sys.__excepthook__(kind, error, trace), 1)

    sys.excepthook = hook
