"""The design for a probability of failure, beside that for a peak stress with the same probability.

python benchmarks/flaws.py FOLDER [NAME …]
"""

import logging
import sys
from pathlib import Path

import numpy as np

import fxto

LIMIT, NAME = 1e-4, "failure_probability"
ALLOY = {"model": "isotropic", "E": 70_000, "nu": 0.33}
PLATE = {"thickness": 10}


def pores(times):
    gumbel = {"location": 0.08 * times, "scale": 0.02 * times}
    fatigue = {"threshold_range": 101.2, "endurance_range": 900}
    return {"model": "pores", "gumbel": gumbel, "volume": 127, **fatigue, **PLATE}


def cantilever(flaws):
    return {
        "mesh": {"box": (120, 60), "cells": (80, 40)},
        "support": {"where": {"x": 0}},
        "load": {"where": {"x": 120, "y": (24, 36)}, "force": (0, -250)},
        "cycle": {"ratio": -1},
        "flaws": flaws,
    }


PROBLEMS = {  # in mm, N and MPa; each with a first guess of the peak stress
    "cantilever": (cantilever(pores(1)), 90),
    "twice_the_pores": (cantilever(pores(2)), None),
    "l_bracket": (
        {
            "mesh": {"file": Path(__file__).parent.parent / "meshes" / "l_bracket.geo"},
            "support": {"where": "top"},
            "load": {"where": {"x": 1.0, "y": (0.32, 0.4)}, "force": (0, -1)},
            "cycle": {"ratio": -1},
            "flaws": {"model": "weibull", "modulus": 8, "strength": 140, "volume": 1},
        },
        80,
    ),
    "bridge": (
        {
            "mesh": {"box": (120, 45), "cells": (88, 33)},
            "support": [
                {"where": {"y": 0, "x": (0, 12)}, "joint": "pin"},
                {"where": {"y": 0, "x": (108, 120)}, "joint": "link", "direction": "y"},
            ],
            "load": [
                {"where": {"y": 45, "x": (33, 45)}, "force": (0, -400), "case": "down"},
                {"where": {"y": 45, "x": (75, 87)}, "force": (0, 200), "case": "up"},
            ],
            "cycle": {"between": ("down", "up")},
            "flaws": {"model": "weibull", "modulus": 12, "strength": 150, "area": 100, **PLATE},
        },
        70,
    ),
}


def designed(tables, limit, folder):
    """Give the volume, and the factor on the loads that has the limit's probability."""
    problem = fxto.Problem(material=ALLOY, objective={"volume": 1}, constraint=limit, **tables)
    summary = fxto.run(problem, folder, overwrite=True)
    curve, volume = summary["failure"][NAME], summary["verified"]["volume"]["value"]
    factor = np.interp(np.log(LIMIT), np.log(curve["probabilities"]), curve["load_factors"])
    verdict = summary["constraints"][0]["verdict"]
    print(f"{folder}: volume {volume:.4f}, factor {factor:.3f}, {verdict}", flush=True)
    return volume, factor


def main(folder, *names):
    logging.getLogger("fxto").setLevel(logging.ERROR)
    for name in names or PROBLEMS:
        (tables, peak), place = PROBLEMS[name], Path(folder, name)
        volume, wanted = designed(tables, {"response": NAME, "max": LIMIT}, place / "probability")
        for trial in range(2 * bool(peak)):
            limit = {"response": "peak_stress", "max": peak}
            other, factor = designed(tables, limit, place / f"peak_{trial}")
            peak *= factor / wanted
        if peak:  # the rest of the way, as if members grew with their loads
            print(f"{name}: {volume:.3f}, against {other * wanted / factor:.3f} for a peak stress")


if __name__ == "__main__":
    main(*sys.argv[1:])
