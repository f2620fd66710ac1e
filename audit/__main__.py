"""python -m audit: stop it at any time, and the same command goes on from there."""

import argparse
import json
import logging
import multiprocessing
import os
import sys
import time
import traceback
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np

LEAST_COVERED = 0.9


def findings_of(seed, folder):
    stored = folder / "findings.json"
    if not stored.exists():
        from audit.judge import audit

        logging.getLogger("fxto").setLevel(logging.ERROR)
        started = time.perf_counter()
        try:
            found = audit(seed, folder)
        except Exception:
            return {"faults": [traceback.format_exc(-3)]}  # it is tried again next time
        stored.write_text(json.dumps(found | {"seconds": time.perf_counter() - started}))
    return json.loads(stored.read_text())


def table(findings):
    """Sum the audit up in Markdown."""
    yield "| Limit | Problems (3D) | Met | Worst of those | In doubt | Covered | ccx / fxto |"
    yield "|---|---|---|---|---|---|---|"
    for name in [*sorted({it["response"] for it in findings}), "all"]:
        own = [it for it in findings if name in (it["response"], "all")]
        met = [it["beyond"] for it in own if it["verdict"] == "met"]
        covered = [it["covered"] for it in own if it["covered"] is not None]
        low, high = np.quantile([it["ratio"] for it in own], [0.05, 0.95], method="nearest")
        yield (
            f"| `{name}` | {len(own)} ({sum(it['dim'] == 3 for it in own)}) | {len(met)} | "
            f"{max(met, default=np.nan):+.1%} | {sum(it['in_doubt'] for it in own)} | "
            f"{sum(covered)} of {len(covered)} | "
            f"{low:.3f} to {high:.3f} |"
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--folder", type=Path, default=Path("runs/audit"))
    given, findings = parser.parse_args(), []
    with ProcessPoolExecutor(given.jobs, multiprocessing.get_context("spawn")) as pool:
        from audit.__main__ import findings_of  # under a name that the workers can import

        folders = {n: given.folder / str(n) for n in range(given.first, given.first + given.count)}
        jobs = {pool.submit(findings_of, *it): it for it in folders.items()}
        for job in as_completed(jobs):
            (seed, folder), found = jobs[job], job.result()
            shown = {k: round(v, 3) if isinstance(v, float) else v for k, v in found.items()}
            print(seed, *(f"{k}={v}" for k, v in shown.items() if k != "faults"), flush=True)
            if found["faults"]:
                files = [it for it in (folder / "problem.toml", folder / "part.geo") if it.exists()]
                print(
                    *found["faults"],
                    *(f"--- {it}\n{it.read_text()}" for it in files),
                    sep="\n",
                    flush=True,
                )
            findings.append(found)
    judged = [it for it in findings if "verdict" in it]
    print(*table(judged) if judged else (), sep="\n")
    covered = [it["covered"] for it in judged if it["covered"] is not None]
    failed = sum(bool(it["faults"]) for it in findings)
    print(f"{failed} of {len(findings)} problems have a fault")
    return int(failed > 0 or sum(covered) < LEAST_COVERED * len(covered))


if __name__ == "__main__":
    sys.exit(main())
