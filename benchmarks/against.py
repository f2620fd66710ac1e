"""Time this code beside an earlier commit, in one run, and print a table.

    python benchmarks/against.py COMMIT [--only steps first_step bracket] [--also PROBLEM.toml]

Whole runs take two cores, with warm caches. Keep the machine otherwise idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from pathlib import Path
from typing import Any

from run import CANTILEVER, ROOT, ROUNDS, WORK, Row, medians, ratio, table, whole

BRACKET, FIBER_BEAM, BEAM = (
    ROOT / f"demos/{it}.toml" for it in ("jet_bracket", "fiber_beam", "beam_Ia")
)
_SHORT = {"optimizer.iterations": 2, "design.nucleation": 5, "verify.samples": 4}  # fills caches
_CACHES = ("FXTO_CACHE", "NUMBA_CACHE_DIR")  # early commits keep their kernels beside the source


def tree_of(commit: str) -> Path:
    tree = WORK / commit
    tree.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
    return tree


def own(problem: Path, tree: Path) -> Path:
    """Today's demos may have keys that an earlier commit lacks."""
    earlier = tree / problem.relative_to(ROOT) if problem.is_relative_to(ROOT) else problem
    return earlier if earlier.exists() else problem


def steps(earlier: Path) -> list[Row]:
    def first_steps(problem: Path, tree: Path) -> dict[str, Any]:
        return whole(own(problem, tree), {}, "--leave-after", 6, tree=tree)

    rows = []
    for problem in (CANTILEVER, FIBER_BEAM):
        for tree in (ROOT, earlier):  # compiling takes memory too
            first_steps(problem, tree)
        pairs = [[first_steps(problem, it) for it in (ROOT, earlier)] for _ in range(ROUNDS)]
        step, memory = (medians([(a[it], b[it]) for a, b in pairs]) for it in ("step", "GB"))
        rows.append(ratio(f"A step of `{problem.stem}`", *step))
        rows.append(ratio("Its peak memory until then", *memory, "GB"))
    return rows


def first_step(earlier: Path) -> list[Row]:
    """With empty caches, from the command to the end of the first step of any kind.

    Kernels that `fxto compile` has put into the installation count as installed.
    """

    def wait(problem: Path, tree: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            line = [sys.executable, "-m", "fxto", "run", own(problem, tree), "-o", f"{folder}/run"]
            variables = os.environ | dict.fromkeys(_CACHES, f"{folder}/cache")
            pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
            started = time.perf_counter()
            with subprocess.Popen(line, cwd=tree, env=variables, **pipes) as process:
                next(it for it in process.stderr if it.startswith(("Optimizing", "Opening")))
                seconds = time.perf_counter() - started
                process.terminate()
                process.communicate()
        return seconds

    return [
        ratio(f"The first step of `{it.stem}`", wait(it, ROOT), wait(it, earlier))
        for it in (BEAM, BRACKET)
    ]


def whole_run(earlier: Path, problem: Path = BRACKET) -> list[Row]:
    grid = tomllib.loads(problem.read_text(encoding="utf-8"))["mesh"].get("grid")
    for tree in (ROOT, earlier):
        whole(
            own(problem, tree),
            _SHORT | ({"mesh.grid": 1.5 * grid} if grid else {}),
            ranks=2,
            tree=tree,
        )
    new, old = (whole(own(problem, it), {}, ranks=2, tree=it) for it in (ROOT, earlier))
    return [
        ratio(f"`{problem.stem}`, with its check and report", new["seconds"], old["seconds"]),
        ratio("The peak memory of both ranks", new["GB"], old["GB"], "GB"),
        ratio("The part's share of the domain", new["volume"], old["volume"], ""),
    ]


def main() -> None:
    tables = {"steps": steps, "first_step": first_step, "bracket": whole_run}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", nargs="*", choices=tables, default=list(tables))
    parser.add_argument("--also", nargs="+", type=Path, default=[], help="further whole runs")
    options = parser.parse_args()
    earlier, header = tree_of(options.commit), ("", "Now", options.commit, "Ratio")
    for name in options.only:
        print(table(header, tables[name](earlier)), end="\n\n", flush=True)
    for problem in options.also:
        print(table(header, whole_run(earlier, problem.absolute())), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
