"""A script that shows other machines that a run is alive: python heartbeat.py CLAIM SECONDS.

It keeps changing the claim until its standard input closes, as that does when the run ends in any
way, and then removes it. A thread would fall silent whenever PETSc holds the interpreter's lock.
"""

import itertools
import os
import select
import signal
import sys
from contextlib import suppress


def beat(claim: str, interval: float) -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)  # a scheduler signals us too, while the run saves
    for count in itertools.count():
        # Opened anew each time, since NFS shows a change to others only once the file is closed.
        with suppress(OSError), open(claim, "r+b") as file:
            file.readline()  # the holder's name stays
            file.write(b"%d\n" % count)
        if select.select([sys.stdin], [], [], interval)[0]:
            break
    with suppress(OSError):
        os.unlink(claim)


if __name__ == "__main__":
    beat(sys.argv[1], float(sys.argv[2]))
