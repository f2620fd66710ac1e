"""Measure fxto and its peers one after another, and rewrite the tables of docs/performance.md.

    python benchmarks/run.py --peers .venv-peers/bin/python

It takes about half an hour on two cores. Keep the machine otherwise idle.
"""

import argparse
import json
import os
import re
import shutil
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
WORK, PAGE = ROOT / "runs/bench", ROOT / "docs/performance.md"
FXTO = [sys.executable, "-m", "fxto"]
CASES = {  # the demo, its repeats, and a mesh with ten times the cells
    "2D": (ROOT / "demos/beam_Ia.toml", 21, "[381,126]"),
    "3D": (ROOT / "demos/fiber_beam.toml", 3, "[155,52,26]"),
}

Row = tuple[str, str, str, str]


def figures(python: str, script: str, *arguments: object) -> dict[str, Any]:
    line = [python, ROOT / "benchmarks" / script, *map(str, arguments)]
    text = subprocess.run(line, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(text[text.index("{") :])


def ours(*arguments: object) -> dict[str, Any]:
    return figures(sys.executable, "step.py", *arguments)


def seconds(value: float) -> str:
    return f"{value:.3g} s"


def ratio(what: str, a: float, b: float, unit: str = "s") -> Row:
    return what, f"{a:.3g} {unit}", f"{b:.3g} {unit}", f"{a / b:.2f}"


def steps(peers: str) -> tuple[list[Row], dict[str, dict[str, float]]]:
    rows, stages = [], {}
    for name, (demo, repeats, finer) in CASES.items():
        design = WORK / f"{name}.npz"
        own = ours(demo, "--repeats", repeats, "--design", design)
        step, stages[name] = own["step"], own["stages"]
        for peer, work in (("ngsxfem", "cut analysis"), ("pymoto", "density step")):
            if peer == "ngsxfem" or name == "2D":
                theirs = figures(peers, "peers.py", peer, design, "--repeats", repeats)
                what = f"{name} step / one {work} of {peer} {theirs['version']}"
                rows.append(ratio(what, step, theirs["seconds"]))
        large = ours(demo, "--repeats", 3, "--set", f"mesh.cells={finer}")
        memory = large["peak_bytes"] / 1e9, own["peak_bytes"] / 1e9
        rows += [
            ratio(f"{name} step / our deterministic step", step, own["deterministic"]),
            ratio(f"{name} layout in the final check / step", own["layout"], step),
            ratio(f"{name} step with 10 times the cells / step", large["step"], step),
            ratio(f"{name} peak memory, likewise", *memory, "GB"),
        ]
    return rows, stages


def fibre_beam() -> list[Row]:
    demo, times = CASES["3D"][0], []
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for ranks in (1, 2):
        launcher = [shutil.which("mpirun", path=search), "-n", "2"] if ranks == 2 else []
        line = [*launcher, *FXTO, "run", demo, "-o", WORK / f"beam-{ranks}", "--overwrite"]
        started = time.perf_counter()
        subprocess.run(line, check=True, stdout=subprocess.DEVNULL)
        times.append((time.perf_counter() - started) / 60)
    counts = [
        ours(demo, "--iterations", "--set", "solver.method=iterative", "--set", design)[
            "iterations"
        ]
        for design in (f"design.start={WORK / 'beam-2'}", "design={}")
    ]
    return [
        ratio("The whole 3D run on 1 rank / on 2", *times, "min"),
        ratio("GAMG on its converged beam / on the solid block", *counts, "steps"),
    ]


def cells() -> list[Row]:
    found = figures(sys.executable, "rve.py")
    large, both = found["large"], found["comparison"]
    facts = f"error {large['error']:.0e}, {large['peak_bytes'] / 1e9:.2f} GB"
    what = f"A 100³ RVE at contrast 50 ({facts})"
    return [
        (what, seconds(large["seconds"]), "", ""),
        ratio("A 64³ RVE by DOLFINx / by FFT", both["dolfinx_seconds"], both["fft_seconds"]),
    ]


def start_up() -> list[Row]:
    def until(cue: str, *arguments: object) -> float:
        started = time.perf_counter()
        pipes: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen([*FXTO, *map(str, arguments)], text=True, **pipes) as process:
            next(line for line in process.stdout or () if cue in line)
            elapsed = time.perf_counter() - started
            process.terminate()
            process.communicate()
        return elapsed

    demo = ("run", CASES["2D"][0], "-o", WORK / "start", "--overwrite")
    commands = {
        "`fxto --help`": ("Usage", "--help"),
        "From `fxto run` to the end of the 2D demo's first step": ("Optimizing 1/", *demo),
    }
    return [
        (what, seconds(statistics.median(until(*command) for _ in range(5))), "", "")
        for what, command in commands.items()
    ]


def table(header: tuple[str, ...], rows: list[Any]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ("---",) * len(header), *rows))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python that has xfem and pymoto")
    peers = parser.parse_args().peers
    WORK.mkdir(parents=True, exist_ok=True)
    rows, stages = steps(peers)
    rows += start_up() + cells() + fibre_beam()
    shares = [(stage, *(f"{stages[c][stage]:.0%}" for c in CASES)) for stage in stages["2D"]]
    shares.append(("all else", *(f"{1 - sum(stages[c].values()):.0%}" for c in CASES)))
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = f"Measured on {os.cpu_count()} cores of {cpu[1] if cpu else 'an unnamed processor'}."
    tables = {
        "times": f"{machine}\n\n{table(('A / B', 'A', 'B', 'Ratio'), rows)}",
        "stages": table(("Share of a step", *CASES), shares),
    }
    page = PAGE.read_text(encoding="utf-8")
    for name, text in tables.items():
        print(text, end="\n\n")
        before, marker, rest = page.partition(f"<!-- {name} -->\n")
        page = f"{before}{marker}{text}\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    main()
