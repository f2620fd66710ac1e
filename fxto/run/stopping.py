"""Requests to stop: signals from a user or a scheduler, and the wall-time limit."""

import signal
import threading
import time
from types import FrameType
from typing import Self

from mpi4py import MPI

from fxto.errors import Stopped
from fxto.runtime.supervisor import enlist

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)


class StopRequests:
    """Within a `with` block a signal raises Stopped: at once, or after `defer` at a `check`."""

    def __init__(self, comm: MPI.Comm, wall_time: float | None) -> None:
        self._comm, self._signal, self._deferred = comm, 0, False
        self._last = time.monotonic()
        self._deadline = self._last + (wall_time or float("inf"))
        self._handlers: dict[int, object] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
            enlist()
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler or signal.SIG_DFL)  # type: ignore[arg-type]

    def defer(self) -> None:
        """From here on there is work to save."""
        self._deferred, self._last = True, time.monotonic()

    def check(self) -> None:
        """Collective. Raise Stopped on a signal, or if as much work again would pass the limit."""
        now = time.monotonic()
        late, self._last = 2 * now - self._last > self._deadline, now
        # Signals have positive numbers, and outrank the clock.
        reason = self._comm.allreduce(self._signal or (0 if late else -1), MPI.MAX)
        if reason >= 0:
            raise Stopped(signal.Signals(reason).name if reason else "the wall-time limit")

    def _note(self, number: int, frame: FrameType | None) -> None:
        insisting = number == self._signal == signal.SIGINT and self._comm.size == 1
        if insisting or not self._deferred:
            raise Stopped(signal.Signals(number).name)
        self._signal = number
