"""Beams and bars whose probability of failure is known, and the means to make up their data."""

import numpy as np
from cases import UNIT

import fxto

LENGTH = 20.0  # between the outer supports; the section is 1 × 1
PORES = {
    "model": "pores",
    "gumbel": {"location": 0.08, "scale": 0.02},
    "volume": 127,
    "threshold_range": 101.2,
    "endurance_range": 900,
}


def effective_share(kind, m):
    """V_e / V of a slender beam of rectangular section."""
    return {"pure": 1, "three": 1 / (m + 1), "four": (m + 2) / (2 * m + 2)}[kind] / (2 * m + 2)


def weibull(m, **keys):
    return {"model": "weibull", "modulus": m, "strength": 1.0, "volume": 1.0} | keys


def beam(kind, flaws, stress=0.5, cells=(80, 4), length=LENGTH, **tables):
    """Beam theory gives it this highest `stress`."""
    dim, moment, width = len(cells), stress / 6, length / cells[0]

    def down(x, force):
        return {"where": {"y": 1, "x": [x - width, x + width]}, "force": (0, -force, 0)[:dim]}

    loads = {
        "pure": [{"where": {"x": x}, "moment": it} for x, it in ((0, -moment), (length, moment))],
        "three": [down(length / 2, 4 * moment / length)],
        "four": [down(x * length, 4 * moment / length) for x in (0.25, 0.75)],
    }
    supports = [
        {"where": {"x": 0}, "joint": "pin", "direction": "z"},
        {"where": {"x": length}, "joint": "link", "direction": "y"},
    ]
    defaults = {
        "mesh": {"box": (length, 1, 1)[:dim], "cells": cells},
        "material": UNIT,
        "support": supports,
        "load": loads[kind],
        "flaws": flaws,
        "constraint": {"response": "failure_probability", "max": 0.5},
    }
    return fxto.Problem(**defaults | tables)


def bar(sides, cells, stress, flaws, **tables):
    """In even tension along x. Its walls are no planes of symmetry."""
    dim = len(sides)
    defaults = {
        "mesh": {"box": sides, "cells": cells},
        "material": UNIT | {"E": 1e5},
        "support": [{"where": {axis: 0}, "fix": [axis]} for axis in "xyz"[:dim]],
        "load": {"where": {"x": sides[0]}, "pressure": -stress},
        "flaws": flaws,
        "verify": {"refinements": 1, "buckling": False},
        "constraint": {"response": "failure_probability", "max": 0.5},
    }
    return fxto.Problem(**defaults | tables)


def verified(problem):
    return fxto.evaluate(problem)["verified"]["failure_probability"]


def count_of(probability):
    return -np.log1p(-probability)
