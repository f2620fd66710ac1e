"""Seeded beams and plates with mixed features, each with the true value of one response.

Beams follow Timoshenko, with integrals over their bending moment and shear force. Plates follow
Navier's series with Mindlin's shear. Both are within about 3% of elasticity at these slendernesses.
"""

from dataclasses import dataclass, field

import numpy as np
from cases import stored_mesh

import fxto
from fxto.formats.cad.envelope import Envelope
from fxto.mesh.grid import immerse, lattice_over
from fxto.micro.tensors import isotropic_stiffness

E = 1000.0
DRAWS = 40_000  # of all that is random, for the true statistics
STATIONS = 2000  # along a beam


@dataclass
class Example:
    """The tables of a problem, its limit without a bound, and the true outcomes (cases, draws)."""

    random: np.random.Generator
    tables: dict = field(default_factory=lambda: {"support": [], "load": []})
    limit: dict = field(default_factory=dict)
    modulus: np.ndarray = field(default_factory=lambda: np.full(DRAWS, E))
    scatters: bool = False  # whether the material or the loads may be random
    outcomes: np.ndarray | None = None

    def pick(self, *options):
        return options[self.random.integers(len(options))]

    @property
    def side(self):
        return -1 if self.limit["response"] in ("buckling", "frequency") else 1

    @property
    def truth(self):
        """The limit's statistic, in the worst case."""
        losses, level = self.side * self.outcomes, self.limit.get("level")
        match self.limit.get("statistic"):
            case "mean_std":
                found = losses.mean(axis=1) + self.limit["k"] * losses.std(axis=1)
            case "quantile":
                found = np.quantile(losses, level, axis=1)
            case "cvar":
                found = np.sort(losses)[:, round(level * DRAWS) :].mean(axis=1)
            case _:
                found = losses.mean(axis=1)
        return self.side * found.max()

    def problem(self, *shares):
        """With a limit at each of these multiples of the truth."""
        relation = "max" if self.side > 0 else "min"
        limits = [self.limit | {relation: share * self.truth} for share in shares]
        return fxto.Problem(**self.tables, constraint=limits)


def example(seed, folder):
    it = Example(np.random.default_rng(seed))
    (plate if it.random.random() < 0.08 else beam)(it, folder)
    return it


def beam(it, folder):
    """A beam of depth 1. Its far end is free, or it is symmetric about its middle."""
    response = it.pick(
        "displacement", "displacement", "strain_energy", "peak_stress", "buckling", "frequency"
    )
    length, nu = round(it.random.uniform(12, 22), 1), it.pick(0.0, 0.3)
    ends = it.pick("cantilever", "cantilever", "pinned", "clamped")
    is_mode = response in ("buckling", "frequency")
    ends = "pinned" if is_mode and ends == "clamped" else ends
    length *= 1 if ends == "cantilever" else 1.5
    half = it.pick(False, True) and (is_mode or ends != "cantilever")
    half |= is_mode and ends == "pinned"  # nothing else would hold it lengthwise
    span = length / 2 if half and ends != "cantilever" else length
    depth = 0.5 if half and ends == "cantilever" else 1.0
    it.tables["mesh"] = _mesh(it, folder, (span, depth), it.random.uniform(0.22, 0.45))
    it.scatters = it.random.random() < (0.25 if is_mode else 0.7)  # each sample of a mode is slow
    _material(it, folder, nu, it.pick("exact", "library", "lognormal") if it.scatters else "exact")
    it.tables["verify"] = {"samples": 50 if is_mode else 250, "buckling": False}

    held = it.tables["support"]
    held.append({"where": {"x": 0}} | ({"fix": "y"} if ends == "pinned" else {}))
    if half:
        held.append({"where": {"y": 0} if depth < 1 else {"x": span}, "symmetry": True})
    elif ends == "pinned":
        held += [{"where": {"x": span}, "fix": "y"}, {"where": {"center": (0, 0.5)}, "fix": "x"}]
    elif ends == "clamped":
        held.append({"where": {"x": span}})
    it.limit["response"] = response
    if response == "buckling":
        _pushed(it, length, depth, ends, nu)
    elif response == "frequency":
        _vibrating(it, length, span, ends, nu)
    else:
        _bent(it, length, span, ends, nu)
    _statistic(it)


def _mesh(it, folder, sides, size):
    kind = it.pick("box", "box", "simplex", "grid", "grid")
    if kind != "grid":
        size *= 0.7 if kind == "simplex" else 1
        return {
            "box": sides,
            "cells": [max(round(side / size), 1) for side in sides],
            "shape": kind,
        }
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 1)]) * np.array(sides)
    edges, one = np.array([(0, 1), (1, 2), (2, 3), (3, 0)]), np.ones(4, np.int64)
    envelope = Envelope(corners, edges, np.arange(1, 5), 0 * one, -one)
    return stored_mesh(folder, immerse(envelope, lattice_over(envelope, size)))


def _material(it, folder, nu, kind):
    """With scatter the whole part is one tile, so that a closed form still holds."""
    table = {"model": "isotropic", "E": E, "nu": nu}
    if kind == "library":
        moduli = E * it.random.uniform(0.6, 1.4, 60)
        np.savez(folder / "library.npz", stiffness=[isotropic_stiffness(e, nu, 2) for e in moduli])
        table, it.modulus = (
            {"model": "library", "file": folder / "library.npz"},
            it.random.choice(moduli, DRAWS),
        )
    elif kind == "lognormal":
        scatter = it.random.uniform(0.05, 0.2)
        table = {"model": "orthotropic", "E1": E, "E2": E, "G12": E / 2 / (1 + nu), "nu12": nu}
        table["scatter"], spread = scatter, np.sqrt(np.log1p(scatter**2))
        it.modulus = E * it.random.lognormal(-(spread**2) / 2, spread, DRAWS)
    it.tables["material"] = table | {"density": 1} | ({} if kind == "exact" else {"tile_size": 99})


def _cases(it):
    """The name and weight of each load case, its load's `magnitude`, and the draws of that."""
    names = ["a", "b", "c"][: it.pick(1, 2, 2, 3)]
    weights = [it.pick(0.0, 0.1, 1.0, 1.0, 3.0) for _ in names]
    weights[0] = weights[0] or 0.5
    it.tables["case_weights"] = dict(zip(names, weights, strict=True))
    scatters = it.scatters and it.pick(False, True)
    for name, weight in zip(names, weights, strict=True):
        low, high = it.pick((0.5, 1.5), (0.0, 2.0), (0.9, 1.1)) if scatters else (1, 1)
        yield name, weight, [low, high], it.random.uniform(low, high, DRAWS)


def _moment_and_shear(x, load, ends):
    """Of a load per length, which is symmetric about the middle unless the beam is a cantilever."""
    step = x[1] - x[0]
    shear = np.cumsum(load[::-1])[::-1] * step - load * step / 2
    if ends != "cantilever":
        shear -= load.sum() * step / 2
    moment = np.cumsum(shear[::-1])[::-1] * step - shear * step / 2
    return moment - (moment.mean() if ends == "clamped" else 0), shear


def _work(x, first, second, nu):
    """∫ M m / I + V v / (κ A G / E), between two loads' moments and shear forces."""
    return (12 * first[0] @ second[0].T + 2.4 * (1 + nu) * first[1] @ second[1].T) * (x[1] - x[0])


def _patch(x, low, high):
    """The share of each station's stretch that lies between two places."""
    step = x[1] - x[0]
    return (np.minimum(x + step / 2, high) - np.maximum(x - step / 2, low)).clip(0) / step


def _bent(it, length, span, ends, nu):
    """Each case presses on a patch of its own, up or down, whose ends lie anywhere."""
    x, response, outcomes = (
        (np.arange(STATIONS) + 0.5) * length / STATIONS,
        it.limit["response"],
        [],
    )
    root = 0.0
    if response == "displacement" and ends == "cantilever" and it.pick(False, False, True):
        root = it.random.uniform(0.6, 1.5)  # a sleeve, within which the beam yields for 0.15 more
        it.tables["support"][0]["where"], root = {"x": [0, root]}, root - 0.15
    at = length if ends == "cantilever" else length / 2
    gauge = [at - it.random.uniform(0.3, 1.5), at]
    sign, is_rms = it.pick(1, -1), it.pick(False, False, True)

    def forces(low, high):
        load = _patch(x, low, high) / (high - low)
        load = load if ends == "cantilever" else load + load[::-1]
        return np.array(_moment_and_shear(x, load, ends)) * (x > root)

    for number, (name, weight, magnitude, draws) in enumerate(_cases(it)):
        low = it.random.uniform(0.4, 0.8) * at
        high = min(low + it.pick(0.15, 0.4, 1, 2) * it.random.uniform(0.8, 1.4), at)
        force = it.random.uniform(0.003, 0.01) * (it.pick(1, -1) if number else sign)
        kind = it.pick(
            {"force": (0, force)},
            {"pressure": -force / (high - low)},
            {"traction": (0, force / (high - low))},
        )
        spans = [(low, high)] + [(length - high, length - low)] * (
            ends != "cantilever" and span == length
        )
        if len(spans) > 1 and "force" in kind:
            kind = {"force": (0, 2 * force)}
        where = [{"y": 1, "x": list(ends_of)} for ends_of in spans]
        it.tables["load"].append({"where": where, "case": name, "magnitude": magnitude, **kind})
        own = force * forces(low, high)
        if response == "displacement":
            moved = _work(x, own, forces(*gauge), nu) / (1 if ends == "cantilever" else 2)
            outcomes.append((abs(moved) if is_rms else sign * moved) * draws / it.modulus)
        elif response == "strain_energy":
            outcomes.append(weight * _work(x, own, own, nu) * span / length * draws**2 / it.modulus)
        else:
            outcomes.append(6 * np.abs(own[0]).max() * draws)
    if response == "displacement":
        it.limit |= {"where": {"y": 0, "x": gauge}} | ({} if is_rms else {"direction": (0, sign)})
    combine = {"strain_energy": np.sum, "peak_stress": np.max}.get(response)
    it.outcomes = combine(outcomes, axis=0)[None] if combine else np.array(outcomes)


def _pushed(it, length, depth, ends, nu):
    """The first case pushes on the end, and the others push or pull."""
    euler = np.pi**2 / 12 / (length * (2 if ends == "cantilever" else 1)) ** 2
    critical, pushes = euler / (1 + 2.4 * (1 + nu) * euler) * it.modulus, []
    end, inward = ({"x": length}, -1) if ends == "cantilever" else ({"x": 0}, 1)
    for number, (name, _, magnitude, draws) in enumerate(_cases(it)):
        if not magnitude[0]:  # the factor on a load near zero has no mean
            magnitude, draws = [0.5, 1.5], 0.5 + draws / 2
        force = it.random.uniform(0.1, 1) * (it.pick(1, 1, -1) if number else 1)
        load = {"where": end, "force": (inward * force * depth, 0), "magnitude": magnitude}
        it.tables["load"].append(load | {"case": name})
        pushes.append(force * draws)
    it.outcomes = (critical / np.max(pushes, axis=0))[None]


def _vibrating(it, length, span, ends, nu):
    """A heavy fixed part ends anywhere. The frequency is that of the flexibility of 200 masses."""
    x, low = (np.arange(200) + 0.5) * length / 200, span - it.random.uniform(0.3, 2)
    density = it.pick(1, 5, 30)
    it.tables["part"] = {"where": {"x": [low, span]}, "E": E, "nu": nu, "density": density}
    heavy = _patch(x, low, span) + (ends != "cantilever") * _patch(x, span, length - low)
    mass = (1 + (density - 1) * heavy) * length / 200
    units = np.array(
        [_moment_and_shear(x, load / (x[1] - x[0]), "cantilever") for load in np.eye(200)]
    )
    if ends == "pinned":
        units -= x[:, None, None] / length * np.array([length - x, np.ones(200)])
    moduli = np.quantile(it.modulus, np.linspace(0, 1, 5))

    def lowest(modulus):
        soft = (units * (heavy / E + (1 - heavy) / modulus)).swapaxes(0, 1)
        flexibility = _work(x, soft, units.swapaxes(0, 1), nu) * np.sqrt(np.outer(mass, mass))
        return 1 / (2 * np.pi * np.sqrt(np.linalg.eigvalsh(flexibility)[-1]))

    squares = np.interp(it.modulus, moduli, [lowest(modulus) ** 2 for modulus in moduli])
    it.outcomes = np.sqrt(squares)[None]


def _statistic(it):
    """A tail has at least ten of the check's samples in it."""
    if (np.ptp(it.outcomes, axis=1) > 0).any():
        level = it.pick(0.8, 0.9, 0.95) if it.tables["verify"]["samples"] >= 200 else 0.8
        it.limit |= it.pick(
            {},
            {"statistic": "mean_std", "k": it.pick(1, 2)},
            {"statistic": "quantile", "level": level},
            {"statistic": "cvar", "level": level},
        )


def plate(it, folder):
    """A quarter of a plate of thickness 1, simply supported, with its middle at the origin."""
    response = it.pick("displacement", "peak_stress", "buckling", "frequency")
    nu = 0.0 if response == "buckling" else 0.3
    short = round(it.random.uniform(22, 26))
    a, b = short * (it.pick(1, 2) if response == "buckling" else 1), short
    cells = (round(a / 2.6), round(b / 2.6), 1)
    it.tables["mesh"] = {"box": (a / 2, b / 2, 1), "cells": cells}
    _material(it, folder, nu, "exact")
    it.tables["verify"] = {"refinements": 2, "buckling": False}
    it.tables["support"] = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
    it.tables["support"] += [
        {"where": {"x": a / 2}, "fix": ["y", "z"]},
        {"where": {"y": b / 2}, "fix": ["x", "z"]},
    ]
    it.limit["response"] = response
    rigidity, shear = E / 12 / (1 - nu**2), 5 / 6 * E / 2 / (1 + nu)
    m, n = np.pi * np.arange(1, 100)[:, None] / a, np.pi * np.arange(1, 100) / b
    waves = m**2 + n**2
    stiffness = rigidity * waves**2 / (1 + rigidity * waves / shear)
    if response == "frequency":
        found = np.sqrt(stiffness.min()) / (2 * np.pi)
    elif response == "buckling":  # with a = 2b, the lowest mode is antisymmetric
        found = _squeezed(it, a, stiffness / m**2)
    else:
        outcomes = []
        for name, *_ in _cases(it):
            u, v, pressure = *it.random.uniform(2.5, 9, 2), it.random.uniform(0.001, 0.01)
            where = {"z": 1, "x": [0, u], "y": [0, v]}
            it.tables["load"].append({"where": where, "pressure": pressure, "case": name})
            load = (16 * pressure / (a * b) * np.sin(m * u) * np.sin(n * v) / (m * n))[::2, ::2]
            bending = 6 * load / waves[::2, ::2] ** 2
            x, y = (np.sum(bending * (p**2 + nu * q**2)[::2, ::2]) for p, q in ((m, n), (n, m)))
            sag = np.sum(
                load / stiffness[::2, ::2] * np.sinc(m[::2] / np.pi) * np.sinc(n[::2] / np.pi)
            )
            outcomes.append(sag if response == "displacement" else np.sqrt(x * x - x * y + y * y))
        found = max(outcomes)
        if response == "displacement":
            it.limit |= {"where": {"z": 0, "x": [0, 1], "y": [0, 1]}, "direction": "-z"}
    it.outcomes = np.full((1, DRAWS), found)


def _squeezed(it, a, critical):
    """Each case pushes on the edge x = a/2. With ν = 0 the supports then cause no stress."""
    it.tables["support"][3]["fix"] = "z"
    forces = [(name, it.random.uniform(0.1, 1)) for name, *_ in _cases(it)]
    it.tables["load"] = [
        {"where": {"x": a / 2}, "traction": (-force, 0, 0), "case": name} for name, force in forces
    ]
    return critical.min() / max(force for _, force in forces)
