"""Child processes for libraries that a damaged file can crash, stall or send out of memory."""

import resource
import signal
import sys
from contextlib import suppress
from pathlib import Path

SECONDS = 20.0  # of processor time, and the bytes below, beyond what the size of the data explains
MEMORY = 2**30


def child_command(module: str, function: str) -> list[str]:
    """Give the command that calls a function of this very fxto, however the parent found it."""
    code = (
        "import sys; sys.path.insert(0, sys.argv.pop(1)); import fxto; del sys.path[0]; "
        f"from {module} import {function}; {function}(*sys.argv[1:])"
    )
    # -P keeps the user's own modules from shadowing those that the child imports.
    return [sys.executable, "-P", "-c", code, str(Path(__file__).parents[2])]


def bound(seconds: float = 0, memory: int = 0) -> None:
    """In the child: limit the time from now on, and on Linux the memory beyond that in use.

    The arguments add to SECONDS and MEMORY. When the time is up, SIGPROF ends the process.
    """
    signal.setitimer(signal.ITIMER_PROF, SECONDS + seconds)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(OSError):  # another system
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        hard = resource.getrlimit(resource.RLIMIT_AS)[1]  # of a batch job, say
        most = min(used + MEMORY + memory, sys.maxsize if hard == resource.RLIM_INFINITY else hard)
        resource.setrlimit(resource.RLIMIT_AS, (most, hard))
