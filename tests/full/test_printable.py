"""Parts from default settings, judged by a body-fitted analysis and by independent measures.

The textbook problems' values were found with that analysis too: one for commit b67327c's design,
and one for that of pyMOTO with a filter and a projection, after 300 steps.
"""

import numpy as np
import printability
import pytest
import trimesh
from body_fitted import true_energy_on_box
from launch import ROOT

import fxto

pytestmark = [pytest.mark.full, pytest.mark.usefixtures("no_pictures")]

RELEASE_AND_PEER = {
    "mbb50": (154.2, 157.0),
    "mbb25": (276.2, 291.1),
    "cantilever40": (72.52, 73.27),
    "cantilever15": (192.8, 188.7),
    "wheel20": (23.26, 25.94),
    "deck30": (7.809, 7.975),
}
COARSE = {"mesh.cells": [32, 16, 8]}


class Run:
    def __init__(self, folder, name, settings=None):
        self.problem = fxto.load(ROOT / f"tests/inputs/textbook/{name}.toml", settings or {})
        self.summary, self.path = fxto.run(self.problem, folder), folder / "part.stl"
        fxto.export(folder, self.path)
        self.part, self.dim = trimesh.load(self.path), len(self.problem.mesh.box)
        self.cell = self.problem.mesh.box[0] / self.problem.mesh.cells[0]
        self.energy = self.summary["strain_energy"]["mean"]

    def true_energy(self):
        true = true_energy_on_box(self.path, self.problem, self.cell * (0.5, 0.8)[self.dim - 2])
        print(f"Ψ {self.energy:.5g}, true {true:.5g}", self.summary["verified"]["strain_energy"])
        return true

    def thinnest(self):
        """In cells: what 98% of the surface has."""
        found = np.quantile(printability.thickness(self.part, self.dim), 0.02) / self.cell
        print(f"98% has {found:.2f} cells", self.summary["part"], self.summary["warnings"])
        return found


_ROUNDED = pytest.mark.xfail(strict=True, reason="its rounded corners leave it 1.4% softer")


@pytest.mark.parametrize(
    "name", [pytest.param(it, marks=[_ROUNDED] * (it == "wheel20")) for it in RELEASE_AND_PEER]
)
def test_the_textbook_problems_are_as_stiff_as_the_release_and_the_peer(name, tmp_path):
    release, peer = RELEASE_AND_PEER[name]
    assert Run(tmp_path, name).true_energy() <= min(1.01 * release, peer)


def test_three_very_different_starts_end_alike(tmp_path):
    starts = {
        "even": {},
        "holes": {"design.holes.count": [3, 1], "design.nucleation": 80},
        "void": {"design.void": {"x": [0.3, 2.7], "y": [0.2, 0.8]}, "design.nucleation": 80},
    }
    found = [Run(tmp_path / name, "mbb25", start).true_energy() for name, start in starts.items()]
    assert max(found) < 1.03 * min(found)


def test_the_3d_cantilever_is_thick_smooth_and_true_to_its_number(tmp_path):
    run = Run(tmp_path, "cantilever3d")
    true, rough = run.true_energy(), printability.roughness(run.part, run.problem.mesh.box)
    print(f"roughness {rough:.1f}°, Euler's number {run.part.euler_number}")
    assert true <= 365
    assert run.energy == pytest.approx(true, rel=0.03)
    low, high = run.summary["verified"]["strain_energy"]["interval"]
    assert low <= true <= high
    assert run.thinnest() >= 1.3
    assert rough <= 5
    assert run.part.euler_number == 2  # one body, and no hole through it


@pytest.mark.parametrize("method", ["adam", "gcmma"])
def test_on_a_coarse_grid_it_keeps_both_chords(method, tmp_path):
    run = Run(tmp_path, "cantilever3d", COARSE | {"optimizer.method": method})
    at_wall = run.part.vertices[run.part.vertices[:, 0] < 1e-6, 1]
    assert at_wall.min() < 0.1
    assert at_wall.max() > 0.9
    assert run.true_energy() <= 450


@pytest.mark.parametrize(
    ("name", "cells", "length"),
    [
        ("mbb50", 3, 0.075),
        ("mbb50", 6, 0.15),
        ("cantilever3d", 2, 1 / 12),
        ("cantilever3d", 3, 0.125),
    ],
)
def test_a_least_thickness_holds(name, cells, length, tmp_path):
    run = Run(tmp_path, name, {"design.min_thickness": length, "verify.refinements": 0})
    assert run.thinnest() >= 0.9 * cells
    assert not run.summary["warnings"]


def test_one_thickness_gives_much_the_same_part_on_a_grid_twice_as_fine(tmp_path):
    runs = [
        Run(tmp_path / str(n), "mbb50", {"design.min_thickness": 0.15, "mesh.cells": [3 * n, n]})
        for n in (20, 40)
    ]
    a, b = (run.part for run in runs)
    shared = trimesh.boolean.intersection([a, b], engine="manifold").volume / a.volume
    print(f"{shared:.1%} in common")
    assert shared > 0.9
    assert a.euler_number == b.euler_number
    assert runs[0].true_energy() == pytest.approx(runs[1].true_energy(), rel=0.03)


@pytest.mark.parametrize(
    ("name", "axis", "free"),
    [
        ("mbb50", 1, 150.8),
        ("cantilever3d", 1, 355),
        ("cantilever3d", 2, 355),
    ],
)
def test_a_part_can_be_built_without_supports(name, axis, free, tmp_path):
    """`free` is Ψ without the rule."""
    rule = {"design.overhang": {"direction": "xyz"[axis], "angle": 45}, "verify.refinements": 0}
    run = Run(tmp_path, name, rule)
    share, starts = printability.overhang(run.part, run.dim, axis, run.cell)
    print(f"{share:.2%} overhangs, {len(starts)} starts, Ψ {run.energy:.4g}", run.summary["part"])
    assert share < 0.02
    assert not len(starts)
    assert run.energy < 1.25 * free
