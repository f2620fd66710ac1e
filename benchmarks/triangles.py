"""Time `fxto evaluate` on one round shaft with ever more triangles, and print the figures as JSON.

    python benchmarks/triangles.py [--triangles 1000 10000 100000]

The shaft lies on about 400 cells, and its triangles are long and thin, as CAD programs write them.
Each figure is that of a whole process, after one run that compiles. The error is that of the strain
energy under a torque, against the closed form.
"""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import trimesh

PROBLEM = """
mesh = { file = "shaft.stl", grid = 0.4 }
material = { model = "isotropic", E = 1000.0, nu = 0.3, density = 1.0 }
support = [{ where = { z = -3 } }]
load = [{ where = { z = 3 }, moment = [0, 0, 1] }]
constraint = [{ response = "strain_energy", max = 1 }]
verify = { refinements = 1, buckling = false }
"""
EXACT = 6 / (1000 / 2.6 * math.pi / 2)  # T² L / (G J), in the convention of `strain_energy`


def measure(folder: Path, triangles: int) -> dict[str, float]:
    trimesh.creation.cylinder(1, 6, sections=triangles // 4).export(folder / "shaft.stl")
    (folder / "shaft.toml").write_text(PROBLEM)
    command = [sys.executable, "-m", "fxto", "evaluate", folder / "shaft.toml", "--json"]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        summary = json.load(child.stdout)
        usage = os.wait4(child.pid, 0)[2]
    return {
        "triangles": triangles,
        "seconds": time.perf_counter() - start,
        "processor_seconds": usage.ru_utime + usage.ru_stime,
        "peak_bytes": usage.ru_maxrss * 1024,
        "error": summary["strain_energy"]["mean"] / EXACT - 1,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the evaluation of ever finer STL files.")
    parser.add_argument("--triangles", type=int, nargs="+", default=[1000, 10_000, 100_000])
    counts = parser.parse_args().triangles
    with tempfile.TemporaryDirectory() as name:
        measure(Path(name), 400)
        print(json.dumps([measure(Path(name), count) for count in counts], indent=2))


if __name__ == "__main__":
    main()
