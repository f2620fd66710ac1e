"""Processes that share a cache compile each kernel once: one does, and the others wait for it."""

import fcntl
import hashlib
import time
from contextlib import ExitStack, suppress
from functools import wraps
from pathlib import Path
from types import ModuleType
from typing import IO, Any

_PATIENCE, _PAUSE = 120.0, 0.02  # seconds; the one that compiles may have been suspended


def compile_once(dispatcher: ModuleType) -> None:
    """Extend `numba.core.dispatcher`, for fxto's cached kernels alone."""
    plain = dispatcher.Dispatcher.compile

    @wraps(plain)
    def compile_alone(self: Any, signature: Any) -> Any:
        function, folder = self.py_func, self.stats.cache_path
        if not (folder and (function.__module__ or "").startswith("fxto.")):
            return plain(self, signature)
        name = hashlib.sha256(repr(signature).encode()).hexdigest()[:16]
        done = Path(folder, f"{function.__name__}.{name}.done")
        if done.exists():  # so that a thousand ranks take no turns to load it
            return plain(self, signature)
        with ExitStack() as files:
            with suppress(OSError):  # a file system without locks only costs time
                wait_for(files.enter_context(Path(folder, f"{function.__name__}.lock").open("a")))
            compiled = plain(self, signature)
            with suppress(OSError):
                done.touch()
        return compiled

    dispatcher.Dispatcher.compile = compile_alone


def wait_for(lock: IO[str]) -> None:
    """Take the lock on a file, or give up after a while: it only saves compiling twice."""
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_PAUSE)
