"""Rewrite the list of kernels that a first run compiles ahead: python scripts/record_kernels.py

Run it when a test says that the list is out of date. It takes a few steps of two demos.
"""

import json
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import fxto
from fxto.runtime.compile_ahead import KERNELS, entry_for, resolved

DEMOS = Path(__file__).parent.parent / "demos"
_SHORT = {"optimizer.iterations": 2, "verify.samples": 4}
RUNS = {
    "2": [("beam_Ia", _SHORT), ("l_bracket", _SHORT | {"design.nucleation": 5})],
    "3": [("jet_bracket", _SHORT | {"design.nucleation": 2, "mesh.grid": 4})],
}


def record(dim: str) -> dict[str, list[str]]:
    """List the kernels that Python calls, up to the first step and after it."""
    from numba.core.dispatcher import Dispatcher

    plain, found = Dispatcher.compile, {"first": [], "later": []}
    stage, depth = "first", 0

    def compile_and_note(self, signature):
        nonlocal depth
        if not depth and self.stats.cache_path:
            with suppress(AttributeError):  # its types have no short name
                if resolved(entry := entry_for(self, signature)) == (self, signature):
                    found[stage].append(entry)
        depth += 1
        try:
            return plain(self, signature)
        finally:
            depth -= 1

    def progress(name, done, total, note):
        nonlocal stage
        stage = "later" if done and name.startswith(("Optimizing", "Opening")) else stage

    Dispatcher.compile = compile_and_note
    for demo, settings in RUNS[dim]:
        with tempfile.TemporaryDirectory() as folder:
            fxto.run(fxto.load(DEMOS / f"{demo}.toml", settings), folder, progress=progress)
    return found


if __name__ == "__main__":
    if dims := sys.argv[1:]:
        print(json.dumps(record(*dims)))
    else:  # a process compiles a kernel only once, so each list needs its own
        lists = {it: subprocess.check_output([sys.executable, __file__, it]) for it in RUNS}
        lists = {dim: json.loads(text) for dim, text in lists.items()}
        KERNELS.write_text(json.dumps(lists, indent=1) + "\n")
