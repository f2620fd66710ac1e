"""Seeded random problems that mix the features, each with the resultants of its loads."""

from dataclasses import dataclass

import numpy as np

from audit.flaws import add_flaws
from audit.mounting import mount

FIRST_MOUNTED = 200  # the seed from which problems have joints, masses, spin, heat and rules
FIRST_FLAWED = 300  # and from which the limit is on the probability of failure
SOLID_SHARE = 0.15  # of the problems are 3D
LIMITS = {
    "peak_stress": 0.35,
    "displacement": 0.2,
    "strain_energy": 0.15,
    "buckling": 0.15,
    "frequency": 0.15,
}
_SCRIPT = """SetFactory("OpenCASCADE");
{body}(1) = {{0, 0, 0, {sides}}};
{bore}
BooleanDifference(3) = {{ {kind}{{1}}; Delete; }}{{ {kind}{{2}}; Delete; }};
Physical {kind}("part") = {{3}};
Physical {face}("bore") = {face} In BoundingBox{{{box}}};
"""


@dataclass
class Drawn:
    tables: dict  # of the problem file, as yet without a number for its limit
    script: str | None  # for part.geo
    # For each load: the force, and its moment about the origin. None where the mass decides them.
    resultants: list
    slack: float  # by which the limit is looser than what the full solid reaches
    volume: float  # of the domain
    probability: float | None = None  # the limit, if it is on failure; the slack sets the flaws


def draw(seed):
    """A part on the box from the origin, held near x = 0 and loaded near its other end."""
    random = np.random.default_rng(seed)
    dim = 3 if random.random() < SOLID_SHARE else 2
    counts = random.integers(*{2: ([28, 16], [45, 25]), 3: ([16, 10, 5], [21, 13, 7])}[dim])
    cell = float(random.choice([0.002, 0.05, 1.0, 2.5]))
    sides, response = cell * counts, str(random.choice(list(LIMITS), p=list(LIMITS.values())))
    response = "peak_stress" if seed >= FIRST_FLAWED else response
    kind = random.choice(
        ["box", "simplex", "grid", "mesh"],
        p=[0.35, 0.1, 0.4, 0.15] if dim == 2 else [0.45, 0, 0.55, 0],
    )
    mesh, script, bore = {"box": sides.tolist(), "cells": counts.tolist()}, None, None
    if kind == "simplex":
        mesh["shape"] = "simplex"
    elif kind != "box":
        radius = random.uniform(1.6, 2.2 if dim == 3 else 3.2) * cell
        bore = np.array(
            [sides[0] - radius - 3 * cell, random.uniform(0.45, 0.55) * sides[1], *sides[2:] / 2]
        )
        script = _script(sides, bore, radius)
        mesh = {
            "file": "part.geo",
            "grid" if kind == "grid" else "size": cell * random.uniform(0.97, 1.1),
        }

    is_half = response not in ("buckling", "frequency") and random.random() < 0.2
    is_half &= dim == 3 or bore is None
    tables = {"title": f"Audit {seed}", "seed": seed, "mesh": mesh}
    tables |= {"material": _material(random, dim), "support": _supports(random, sides, is_half)}
    cases = ["a", "b", "c"][: random.choice([1, 2, 3], p=[0.55, 0.35, 0.1])]
    loads = [_load(random, sides, cell, bore, is_half, response == "buckling") for _ in cases]
    for (load, _), case in zip(loads, cases, strict=True):
        load |= {"case": case} if len(cases) > 1 else {}
    if len(cases) > 1 and random.random() < 0.5:
        tables["case_weights"] = {case: random.uniform(0.3, 2) for case in cases}
    if random.random() < 0.15:
        weight = 2 * np.linalg.norm(loads[0][1][0]) / (sides.prod() * tables["material"]["density"])
        loads.append(
            ({"acceleration": (weight * np.eye(dim)[0 if is_half else 1] / -2).tolist()}, None)
        )
    tables["load"], design = [load for load, _ in loads], {}
    if bore is not None:
        design["keep_solid"] = [{"group": "bore", "thickness": 1.6 * cell}]
    if random.random() < 0.15:
        design["keep_void"] = [
            {"center": (sides * random.uniform(0.4, 0.55, dim)).tolist(), "radius": 0.15 * sides[1]}
        ]
    if dim == 2 and random.random() < 0.15:
        design["min_thickness"] = random.uniform(2, 3) * cell
    if random.random() < 0.1:
        tables["optimizer"] = {"method": "gcmma"}

    limit = {"response": response}
    if response == "displacement":
        limit |= {"where": loads[0][0]["where"]} | ({"case": "a"} if len(cases) > 1 else {})
        force = loads[0][1][0][:dim]
        limit["direction"] = [*(force / np.linalg.norm(force)).tolist(), 0.0][:3]
    tables |= {"design": design, "objective": {"volume": 1}, "constraint": [limit]}
    slack = {"buckling": (15, 60), "frequency": (1.0, 1.3), "peak_stress": (1.3, 2.5)}.get(
        response, (1.6, 3)
    )
    drawn = Drawn(
        tables, script, [wrench for _, wrench in loads], random.uniform(*slack), sides.prod()
    )
    if seed >= FIRST_MOUNTED and (seed < FIRST_FLAWED or random.random() < 0.4):
        mount(drawn, random, sides, cell, bore)
    if seed >= FIRST_FLAWED:
        add_flaws(drawn, random, cases)
    return drawn


def _script(sides, bore, radius):
    x, y, reach = bore[0], bore[1], 1.05 * radius
    box = [x - reach, y - reach, -reach, x + reach, y + reach, sides[-1] + reach]
    words = {"sides": ", ".join(map(str, sides)), "box": ", ".join(map(str, box))}
    if len(sides) == 2:
        words |= {"body": "Rectangle", "kind": "Surface", "face": "Curve"}
        return _SCRIPT.format(bore=f"Disk(2) = {{{x}, {y}, 0, {radius}}};", **words)
    words |= {"body": "Box", "kind": "Volume", "face": "Surface"}
    return _SCRIPT.format(
        bore=f"Cylinder(2) = {{{x}, {y}, 0, 0, 0, {sides[2]}, {radius}}};", **words
    )


def _material(random, dim):
    E, nu = float(random.choice([1.0, 3e3, 7e4, 2.1e11])), random.uniform(0.2, 0.38)
    table = {"model": "isotropic", "E": E, "nu": nu}
    kind = random.choice(["plain", "scatter", "orthotropic"], p=[0.7, 0.1, 0.2])
    if kind != "plain":
        table = {"model": "orthotropic", "E1": E, "E2": 0.6 * E, "E3": 0.5 * E, "nu12": nu}
        table |= {"G12": 0.3 * E, "G13": 0.2 * E, "G23": 0.25 * E, "nu13": 0.25, "nu23": 0.2}
        table["first_axis"] = [1.0, random.uniform(-1, 1), 0.0]
        table |= {"scatter": 0.04} if kind == "scatter" else {}
    if dim == 2 and random.random() < 0.2:
        table["plane"] = "strain"
    return table | {"density": float(random.choice([1.0, 2.7e-9, 7850.0]))}


def _supports(random, sides, is_half):
    """A half model has its plane at y = 0, or in 3D at z = 0."""
    dim, height = len(sides), sides[1]
    low, high = random.uniform(0.2, 0.35) * height, random.uniform(0.65, 0.8) * height
    kind = random.choice(["wall", "patch", "two", "roller"], p=[0.4, 0.15, 0.25, 0.2])
    found = [{"where": {"x": 0}}]
    if kind == "patch":
        found = [{"where": {"x": 0, "y": [0.4 * low, height]}}]
    elif kind == "two":
        found = [{"where": {"x": 0, "y": span}} for span in ([0, low], [high, height])]
    elif kind == "roller":
        span = [0.4 * sides[0], random.uniform(0.5, 0.6) * sides[0]]
        found.append({"where": {"y": height, "x": span}, "fix": ["y"]})
    return found + [{"where": {"xyz"[dim - 1]: 0}, "symmetry": True}] * int(is_half)


def _load(random, sides, cell, bore, is_half, pushes):
    """Under a limit on buckling it `pushes`, since the lightest part in tension is a hair."""
    dim = len(sides)
    force = random.normal(size=dim) * [0.6, 1, 0.15 * (not is_half)][:dim]
    force *= random.uniform(0.6, 1) * 100 * cell ** (dim - 1) / np.linalg.norm(force)
    force[0] = -abs(force[0]) if pushes else force[0]
    if bore is not None and random.random() < 0.6:
        force[2:] = 0
        return {"where": "bore", "force": force.tolist(), "bearing": True}, _wrench(force, bore)

    axis = random.integers(2)  # across the loaded face: the end, or the top
    low, high = np.zeros(dim), sides.copy()
    low[axis], along = sides[axis], 1 - axis
    width = random.uniform(3, 5) * cell
    low[along] = random.uniform(0.7 * axis * sides[along], sides[along] - width)
    high[along] = low[along] + width
    where = {"xyz"[axis]: sides[axis], "xyz"[along]: [low[along], high[along]]}
    area, centre, moment = np.delete(high - low, axis).prod(), (low + high) / 2, 0.0
    kind = random.choice(["force", "traction", "pressure", "moment"], p=[0.5, 0.15, 0.2, 0.15])
    if kind == "pressure":
        size = np.linalg.norm(force)
        table, force = {"pressure": size / area}, -size * np.eye(dim)[axis]
    elif kind == "traction":
        table = {"traction": (force / area).tolist()}
    else:
        moment = np.linalg.norm(force) * width * random.uniform(-0.5, 0.5) * (kind == "moment")
        table = {"force": force.tolist()} | ({"moment": moment} if moment else {})
    return {"where": where, **table}, _wrench(force, centre, moment)


def _wrench(force, place, moment=0.0):
    force, place = (np.pad(it, (0, 3 - len(it))) for it in (force, place))
    return force, np.cross(place, force) + np.array([0, 0, moment])
