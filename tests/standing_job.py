"""MPI jobs that stay up between tests, since starting their ranks costs more than most tests do.

Run as a script, this file is one such rank. Nobody looks at its pictures, so it draws none.
"""

import contextlib
import itertools
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

from launch import ENVIRONMENT, command

PAUSE = 0.02  # seconds between looks for the next order, or for its end
FXTO = """
from fxto.cli import main
try:
    main()
except SystemExit as end:
    assert not end.code
"""


class StandingJob:
    """Orders go to the ranks as files, because a rank that waits inside MPI burns a core."""

    def __init__(self, ranks, folder):
        self.folder, self.orders = folder, itertools.count()
        line = command(__file__, folder, os.getpid(), ranks=ranks)
        with (folder / "log").open("w") as log:
            self.process = subprocess.Popen(
                line, env=ENVIRONMENT, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def run(self, script, *arguments, cwd=".", timeout=500, **variables):
        """Run Python source on all ranks. An exception on any fails the test, and ends the job."""
        order = self.folder / str(next(self.orders))
        argv = ["script", *map(str, arguments)]
        order.write_text(json.dumps([script, argv, os.path.abspath(cwd), variables]))
        order.rename(order.with_suffix(".json"))
        deadline = time.monotonic() + timeout
        while not order.with_suffix(".done").exists():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise AssertionError((self.folder / "log").read_text())
            time.sleep(PAUSE)

    def stop(self):
        (self.folder / "stop").touch()
        try:
            self.process.wait(timeout=30)
        except subprocess.TimeoutExpired:
            self.process.terminate()
            self.process.wait()


def serve(folder, owner):
    import fxto  # noqa: F401, I001  (first: it prepares the environment for MPI)
    from mpi4py import MPI
    from fxto.runtime.failure import end_all_on_uncaught_errors

    end_all_on_uncaught_errors()
    mock.patch("fxto.api.write_results", lambda folder, run: None).start()  # drawing takes long
    for number in itertools.count():
        order = folder / f"{number}.json"
        while not order.exists():
            if (folder / "stop").exists():
                return
            os.kill(owner, 0)  # raises once pytest is gone
            time.sleep(PAUSE)
        script, sys.argv, cwd, variables = json.loads(order.read_text())
        with contextlib.chdir(cwd), mock.patch.dict(os.environ, variables):
            exec(script, {})
        MPI.COMM_WORLD.Barrier()
        order.with_suffix(".done").touch()


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
