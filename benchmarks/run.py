"""Measure fxto and its peers one after another, and rewrite the tables of docs/performance.md.

    python benchmarks/run.py --peers .venv-peers/bin/python [--only TABLE ...]

It takes about an hour on two cores, in a git clone. Keep the machine otherwise idle.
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
CANTILEVER = ROOT / "benchmarks/cantilever.toml"
FXTO = [sys.executable, "-m", "fxto"]
CASES = {  # the demo, its repeats, and a mesh with ten times the cells
    "2D": (ROOT / "demos/beam_Ia.toml", 21, "[381,126]"),
    "3D": (ROOT / "demos/fiber_beam.toml", 3, "[155,52,26]"),
}
ROUNDS = 3  # in which the sides of a quick comparison take turns, as a machine's speed drifts

_HEADERS = {"forecasts": ("Forecast / real time left", "After a tenth", "A quarter", "Half")}

Row = tuple[str, str, str, str]


def output_of(line: list[Any], **variables: str) -> dict[str, Any]:
    """The JSON object that a command prints."""
    line, environment = list(map(str, line)), os.environ | variables
    text = subprocess.run(
        line, check=True, stdout=subprocess.PIPE, text=True, env=environment
    ).stdout
    return json.loads(text[text.index("{") :])


def figures(python: str, script: str, *arguments: object) -> dict[str, Any]:
    return output_of([python, ROOT / "benchmarks" / script, *arguments])


def ours(*arguments: object) -> dict[str, Any]:
    return figures(sys.executable, "step.py", *arguments)


def seconds(value: float) -> str:
    return f"{value:.3g} s"


def ratio(what: str, a: float, b: float, unit: str = "s") -> Row:
    return what, f"{a:.3g} {unit}", f"{b:.3g} {unit}", f"{a / b:.2f}"


def medians(pairs: list[tuple[float, float]]) -> tuple[float, float]:
    first, second = zip(*pairs, strict=True)
    return statistics.median(first), statistics.median(second)


def steps(peers: str) -> tuple[list[Row], dict[str, dict[str, float]]]:
    rows, stages = [], {}
    for name, (demo, repeats, finer) in CASES.items():
        design = WORK / f"{name}.npz"
        own = ours(demo, "--repeats", repeats, "--design", design)
        step, stages[name] = own["step"], own["stages"]
        for peer, work in (("ngsxfem", "cut analysis"), ("pymoto", "density step")):
            if peer == "ngsxfem" or name == "2D":
                pairs = []
                for _ in range(ROUNDS if name == "2D" else 1):
                    theirs = figures(peers, "peers.py", peer, design, "--repeats", repeats)
                    pairs.append((ours(demo, "--repeats", repeats)["step"], theirs["seconds"]))
                what = f"{name} step / one {work} of {peer} {theirs['version']}"
                rows.append(ratio(what, *medians(pairs)))
        large = ours(demo, "--repeats", 3, "--set", f"mesh.cells={finer}")
        memory = large["peak_bytes"] / 1e9, own["peak_bytes"] / 1e9
        rows += [
            ratio(f"{name} step / our deterministic step", step, own["deterministic"]),
            ratio(f"{name} layout in the final check / step", own["layout"], step),
            ratio(f"{name} step with 10 times the cells / step", large["step"], step),
            ratio(f"{name} peak memory, likewise", *memory, "GB"),
        ]
    return rows, stages


def launcher(ranks: int) -> list[Any]:
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return [shutil.which("mpirun", path=search), "-n", ranks] if ranks > 1 else []


def whole(
    problem: Path, settings: dict[str, object], *options: object, ranks: int = 1, tree: Path = ROOT
) -> dict[str, Any]:
    """A run of the code in `tree`. "step" is the median of its steps 2 to 6."""
    script, folder = ROOT / "benchmarks/whole.py", WORK / f"{problem.stem}-{tree.name}-{ranks}"
    line = [*launcher(ranks), sys.executable, script, problem, folder]
    line += ["--settings", json.dumps(settings)]
    found = output_of([*line, *options], PYTHONPATH=str(tree))
    return found | {
        "step": statistics.median(found["steps"][1:6] or found["steps"]),
        "GB": sum(found["peaks"]) / 1e9,
    }


def long_run() -> list[Row]:
    run = whole(CANTILEVER, {})
    early, late = (statistics.median(run["steps"][rows]) for rows in (slice(2, 7), slice(-5, None)))
    return [
        ratio("The cantilever's step 150 / step 5", late, early),
        ratio("The peak memory of that run / its estimate", run["GB"], run["estimate"] / 1e9, "GB"),
    ]


def ranks() -> list[Row]:
    def seconds_on(count: int) -> float:
        """Pinned, or the child that draws the pictures would take all cores."""
        os.sched_setaffinity(0, sorted(every)[:count])
        return whole(CASES["3D"][0], {}, ranks=count)["seconds"]

    every = os.sched_getaffinity(0)
    runs = [(seconds_on(1), seconds_on(2)) for _ in range(ROUNDS)]
    os.sched_setaffinity(0, every)
    middle = sorted(runs, key=lambda pair: pair[0] / pair[1])[ROUNDS // 2]
    return [ratio("The whole run of `fiber_beam` on 1 core / on 2: the median of 3 pairs", *middle)]


def forecasts() -> list[Row]:
    rows = []
    for demo in ("beam_Ia", "l_bracket", "lug", "fiber_beam", "hub", "jet_bracket"):
        line = [*launcher(1 + (demo in ("fiber_beam", "hub", "jet_bracket"))), sys.executable]
        script, problem = ROOT / "benchmarks/forecast.py", ROOT / f"demos/{demo}.toml"
        found = output_of([*line, script, problem, WORK / demo])
        ratios = (f"{it:.2f}" for it in found["ratios"])
        rows.append((f"`{demo}`, of {seconds(found['seconds'])}", *ratios))
    return rows


def growth() -> list[Row]:
    large = whole(CANTILEVER, {"optimizer.iterations": 5, "mesh.cells": [392, 196, 196]}, ranks=2)
    folder, started = WORK / f"{CANTILEVER.stem}-{ROOT.name}-2", time.perf_counter()
    export = subprocess.Popen([*FXTO, "export", folder, folder / "part.stl"])
    _, status, usage = os.wait4(export.pid, 0)
    assert status == 0
    exported = f"`fxto export` of it, in {usage.ru_maxrss * 1024 / 1e9:.1f} GB"
    what = "15.1 million cells on 2 ranks: five steps, the check and all files"
    peaks = large["GB"], large["estimate"] / 1e9
    return [
        (what, seconds(large["seconds"]), "", ""),
        ratio("The peak memory of both ranks / its estimate", *peaks, "GB"),
        (exported, seconds(time.perf_counter() - started), "", ""),
    ]


def shares() -> list[Row]:
    """Memory alone, so the ranks may outnumber the cores. The libraries' is that of a tiny run."""
    tiny = {
        "mesh.cells": [32, 16, 16],
        "load.0.where.y": [0, 0.07],
        "design.holes.count": [4, 2, 2],
    }
    quick = {"optimizer.iterations": 1, "verify.refinements": 0, "verify.buckling": False}
    libraries = whole(CANTILEVER, quick | tiny)["GB"]
    large = quick | {"mesh.cells": [192, 96, 96]}
    one, eight = (max(whole(CANTILEVER, large, ranks=n)["peaks"]) / 1e9 for n in (1, 8))
    what = f"1.8 million cells, beyond {libraries:.2f} GB: the largest of 8 ranks / one rank alone"
    return [ratio(what, eight - libraries, one - libraries, "GB")]


def roofline() -> list[Row]:
    found = figures(sys.executable, "roofline.py", CANTILEVER)
    peak, bandwidth, rows = found["peak"] / 1e9, found["bandwidth"] / 1e9, []
    for name, product in found["products"].items():
        rows += [
            ratio(f"{name}: arithmetic / peak", product["operations"] / 1e9, peak, "GFLOP/s"),
            ratio("Its memory traffic / bandwidth", product["bytes"] / 1e9, bandwidth, "GB/s"),
        ]
    return [
        *rows,
        (
            "Exchanges with neighbours, in the first step's three solves",
            str(found["exchanges"]),
            "",
            "",
        ),
        ("Sums over all ranks, likewise", str(found["reductions"]), "", ""),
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


def rewrite(name: str, text: str) -> None:
    """Replace one marked part of the page."""
    print(text, end="\n\n", flush=True)
    before, marker, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    PAGE.write_text(f"{before}{marker}{text}\n{rest[rest.index('<!-- end -->') :]}", "utf-8")


def main() -> None:
    def against_peers() -> list[Row]:
        rows, stages = steps(options.peers)
        parts = [(stage, *(f"{stages[c][stage]:.0%}" for c in CASES)) for stage in stages["2D"]]
        parts.append(("all else", *(f"{1 - sum(stages[c].values()):.0%}" for c in CASES)))
        rewrite("stages", table(("Share of a step", *CASES), parts))
        return rows + start_up()

    tables = {
        "peers": against_peers,
        "long": long_run,
        "ranks": ranks,
        "growth": growth,
        "shares": shares,
        "roofline": roofline,
        "cells": cells,
        "forecasts": forecasts,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python that has xfem and pymoto")
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    options = parser.parse_args()
    WORK.mkdir(parents=True, exist_ok=True)
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    rewrite(
        "machine",
        f"Measured on {os.cpu_count()} cores of {cpu[1] if cpu else 'an unnamed processor'}.",
    )
    for name in options.only:
        rewrite(name, table(_HEADERS.get(name, ("A / B", "A", "B", "Ratio")), tables[name]()))


if __name__ == "__main__":
    main()
