"""Run a reader in a child process, under a cap on its memory and on the time for each input."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing import Pipe
from pathlib import Path
from typing import Any, Literal, Self

from fuzz.readers import READERS
from fuzz.samples import Files, write

MEMORY = 3 * 2**30  # bytes of address space, for the child and for each process that it starts
_START = 120  # seconds for the imports


@dataclass(frozen=True)
class Verdict:
    """What became of one input."""

    outcome: Literal["read", "refused", "finding"]
    text: str = ""  # the refusal, or all that is known of the finding
    kind: str = ""  # one line, which findings with the same cause share
    is_new: bool = False  # it reached a line of fxto that no earlier input had


class Child:
    """The process that runs `fuzz.judge`. It is started anew after a crash or a stall."""

    def __init__(self, reader: str) -> None:
        self._reader = reader
        self._scratch = tempfile.TemporaryDirectory(prefix="fxto-fuzz-")
        self._folder = Path(self._scratch.name, "input")

    def __enter__(self) -> Self:
        self._start()
        return self

    def __exit__(self, *_: Any) -> None:
        self._stop()
        self._scratch.cleanup()

    def read(self, main: str, files: Files) -> Verdict:
        """Put the files in the scratch folder, and have the reader read the one named `main`."""
        write(self._folder, files)
        seconds = READERS[self._reader].seconds
        try:
            self._line.send(self._folder / main)
            verdict = self._line.recv() if self._line.poll(seconds) else None
            fault = f"stall of over {seconds} s"
        except (EOFError, ConnectionError):
            verdict, fault = None, f"crash with status {self._process.wait()}"
        printed = self._printed.read().decode(errors="replace")
        if verdict is None:
            self._stop()
            self._start()
            return Verdict("finding", f"{fault}\n{printed}", fault)
        if printed and verdict.outcome != "finding":
            return Verdict("finding", printed, f"printed {printed[:30]!r}")
        return verdict

    def _start(self) -> None:
        self._line, theirs = Pipe()
        log = Path(self._scratch.name, "printed")
        with theirs, log.open("wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-u", "-m", "fuzz.judge", self._reader, str(theirs.fileno())],
                cwd=self._scratch.name,
                env=os.environ | self._environment(),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                pass_fds=[theirs.fileno()],
                process_group=0,
                preexec_fn=_cap,
            )
        self._printed = log.open("rb")
        with suppress(EOFError):
            if self._line.poll(_START) and self._line.recv() == "ready":
                return
        self._stop()
        raise SystemExit(f"{self._reader}: the reader does not start\n{log.read_text()}")

    def _environment(self) -> dict[str, str]:
        paths = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
        return {
            "PYTHONPATH": os.pathsep.join(paths),
            "PYTHONHASHSEED": "0",
            "TMPDIR": self._scratch.name,
            "FXTO_CAD_PATIENCE": "0.2",  # so that few of the minutes go to a gmsh that stalls
        }

    def _stop(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)  # with its gmsh, VTK or HDF5
        self._process.wait()
        self._line.close()
        self._printed.close()


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
