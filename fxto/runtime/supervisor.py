"""A script that makes several ranks act like one process: python supervisor.py COMMAND...

Launchers of MPI differ in what they make of a signal, and some kill the ranks before they have
saved. So the launcher gets a session of its own, each rank leaves its number in a folder, and
signals go straight to the ranks. It imports nothing of fxto, and so takes no memory.
"""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from types import FrameType

ROSTER = "FXTO_ROSTER"  # names that folder
TERMINAL = "FXTO_TERMINAL"  # where the first rank draws its progress bars
_STOPS = (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1)
_SET_PARENT_DEATH_SIGNAL = 1  # of Linux's prctl


def supervise(command: list[str]) -> int:
    """Run the launcher to its end, and give its exit status."""
    with tempfile.TemporaryDirectory(prefix="fxto-ranks-") as roster:
        variables = (
            os.environ | {ROSTER: roster} | ({TERMINAL: os.ttyname(2)} if os.isatty(2) else {})
        )
        launcher = subprocess.Popen(
            command,
            env=variables,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
            preexec_fn=_die_with_parent,
        )
        received: list[int] = []
        ended: list[int] = []

        def pass_on(number: int) -> None:
            for name in os.listdir(roster):
                with suppress(ProcessLookupError):
                    os.kill(int(name), number)

        def stop(number: int, frame: FrameType | None) -> None:
            insists = number == signal.SIGINT and number in received
            received.append(number)
            if insists or not os.listdir(
                roster
            ):  # before the ranks start, there is nothing to save
                ended.append(number)
                launcher.kill()
                pass_on(signal.SIGKILL)
            else:
                pass_on(number)

        def suspend(number: int, frame: FrameType | None) -> None:
            pass_on(signal.SIGSTOP)
            os.kill(os.getpid(), signal.SIGSTOP)
            pass_on(signal.SIGCONT)

        for number in _STOPS:
            signal.signal(number, stop)
        signal.signal(signal.SIGTSTP, suspend)
        status = launcher.wait()
    if ended:
        name = signal.Signals(ended[0]).name
        print(f"Stopped by {name}. The last checkpoint is kept: continue with --resume.")
    return 0 if ended else status if status >= 0 else 1


def enlist() -> None:
    """In a rank that is ready for signals: have the supervisor, if there is one, pass them on."""
    if roster := os.environ.get(ROSTER):
        with suppress(OSError), open(os.path.join(roster, str(os.getpid())), "w"):
            pass


def _die_with_parent() -> None:
    """A launcher takes its ranks along, so none goes on writing after this script is killed."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))


if __name__ == "__main__":
    sys.exit(supervise(sys.argv[1:]))
