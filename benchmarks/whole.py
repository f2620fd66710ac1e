"""Run a problem, and print its step times and peak memory as one JSON object.

    python benchmarks/whole.py demos/beam_Ia.toml FOLDER [--settings JSON] [--leave-after STEPS]

It measures earlier commits too, if one is first on the PYTHONPATH.
"""

import argparse
import json
import math
import os
import resource
import time
from itertools import pairwise
from pathlib import Path
from unittest import mock

import fxto  # isort: skip (first: it sets the number of threads)
from mpi4py import MPI

from fxto.study import memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problem", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--settings", type=json.loads, default={})
    parser.add_argument("--leave-after", type=int, help="steps, without a check")
    options, comm = parser.parse_args(), MPI.COMM_WORLD
    started, moments = time.perf_counter(), []

    def report(**figures: object) -> None:
        peaks = comm.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024)
        if comm.rank == 0:
            steps = [after - before for before, after in pairwise(moments)]
            figures |= {"steps": steps, "peaks": peaks, "seconds": time.perf_counter() - started}
            print(json.dumps(figures), flush=True)

    def progress(stage: str, done: int, total: int, note: str) -> None:
        if stage == "Optimizing":
            moments.append(time.perf_counter())
            if done == options.leave_after:
                report()
                comm.Barrier()
                MPI.Finalize()
                os._exit(0)

    if options.leave_after:  # the progress picture would fall into the steps of slower runs only
        mock.patch("fxto.api.LivePicture", create=True).start()
    problem = fxto.load(options.problem, options.settings)
    summary = fxto.run(problem, options.folder, overwrite=True, progress=progress)
    size = (cells := problem.mesh.cells) and memory.Size(math.prod(cells), len(cells), False)
    estimate = size and memory.check_memory(problem, size, comm)
    report(volume=summary["volume"], estimate=estimate)


if __name__ == "__main__":
    main()
