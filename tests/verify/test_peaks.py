"""Peak stresses of the final check, with default settings, against outside values."""

import json

import numpy as np
import pytest
from cases import CELL_TYPES, FIBERS, UNIT, cantilever, irregular_mesh, save, script, stored_mesh
from grids import box, rotation, stored_grid
from marks import in_full
from second_order import solved

import fxto

pytestmark = pytest.mark.usefixtures("no_pictures")

DEFAULTS = {"refinements": None, "buckling": False}
LIMIT = {"response": "peak_stress", "max": 1e6}
QUARTER = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
PULLED = [{"where": {"x": 0}, "fix": "x"}, {"where": {"x": 0, "y": 0.5}, "fix": "y"}]


def peak_of(cell_type="quadrilateral", limit=LIMIT, **tables):
    summary = fxto.evaluate(
        cantilever(cell_type, **{"verify": DEFAULTS, "constraint": limit} | tables)
    )
    return summary["verified"]["peak_stress"], summary


def assert_finds(found, true, within):
    low, high = found["interval"]
    assert found["value"] == pytest.approx(true, rel=within)
    assert (found["doubts"], low < true < high < 1.1 * low) == ([], True)


@pytest.mark.parametrize("seed", [0, 1, *map(in_full, range(2, 20))])
def test_a_hole_of_three_cells_has_howlands_peak_wherever_it_lies(seed):
    """For a hole of a tenth of the strip's width, it is 3.03 times the stress far away."""
    centre = (1, 0.5) + np.random.default_rng(seed).uniform(-0.5, 0.5, 2) / 60
    found, summary = peak_of(
        cells=(120, 60),
        support=PULLED,
        load={"where": {"x": 2}, "pressure": -1},
        design={"void": {"center": centre, "radius": 0.05}, "filter_radius": 0},
    )
    print(found["value"], summary["volume"])
    assert_finds(found, 3.03, 0.03)


@pytest.mark.parametrize(("cells", "error"), [({"size": 0.25}, 0.01), ({"grid": 0.1}, 0.025)])
def test_nafems_le1(cells, error, tmp_path):
    """A quarter ring between two ellipses, pulled outwards, has 92.7 MPa at (2, 0).

    On a grid the ellipse is a polygon, whose kinks raise the stress.
    """
    text = """Disk(1) = {0, 0, 0, 3.25, 2.75}; Disk(2) = {0, 0, 0, 2, 1};
    Rectangle(3) = {0, 0, 0, 4, 4};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};
    Physical Surface("ring") = {5};
    Physical Curve("outer") = {Curve In BoundingBox{-1, -1, -1, 4, 4, 1}};
    Physical Curve("outer") -= {Curve In BoundingBox{-1, -1, -1, 2.1, 4, 1}};
    Physical Curve("outer") -= {Curve In BoundingBox{-1, -1, -1, 4, 0.1, 1}};"""
    found, summary = peak_of(
        mesh={"file": script(tmp_path, text), **cells},
        support=QUARTER,
        load={"where": "outer", "pressure": -10},
    )
    print(found)
    assert_finds(found, 92.7, error)
    assert summary["stress_margin"]["share"] == 0


@pytest.mark.parametrize("cells", [{"size": 0.4}, {"size": 0.8}, {"grid": 0.4}])
def test_lames_cylinder_has_its_energy_and_its_peak_in_their_intervals(cells, tmp_path):
    """With radii of 1 and 4, the bore has a hoop stress of 17/15 of the pressure."""
    text = """Disk(1) = {0, 0, 0, 4}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 11, 11};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};"""
    found, summary = peak_of(
        mesh={"file": script(tmp_path, text), **cells},
        support=QUARTER,
        load={"where": {"center": (0, 0), "radius": 1}, "pressure": 1},
    )
    low, high = summary["verified"]["strain_energy"]["interval"]
    assert low < np.pi / 2 * (17 / 15 + 0.3) < high < 1.02 * low
    assert_finds(found, np.sqrt((17 / 15) ** 2 + 17 / 15 + 1), 0.03)


def test_a_notch_of_a_tenth_of_a_cell_is_found(tmp_path):
    """A half-round notch in an edge has 3.06 times the stress of the strip."""
    text = """Rectangle(1) = {0, 0, 0, 40, 20}; Disk(2) = {20.3, 20, 0, 0.1};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    found, summary = peak_of(
        mesh={"file": script(tmp_path, text), "grid": 1},
        load={"where": {"x": 40}, "traction": (100, 0)},
        limit=LIMIT | {"max": 235},
    )
    assert_finds(found, 306, 0.03)
    assert summary["constraints"][0]["verdict"] == "not met"


@pytest.mark.parametrize("cells", [{"size": 0.5}, {"grid": 0.45}])
def test_a_ring_turns_freely_on_a_pin_and_has_no_false_peak_there(cells, tmp_path):
    """Pressed on to a rigid pin of half its radius, its bore has σ_θ = ν σ_r, and the peak.

    By Lamé's solution, σ_r there is 2 / (1 + ν + (1 − ν) / 4) times the pressure.
    """
    text = """Disk(1) = {0, 0, 0, 4}; Disk(2) = {0, 0, 0, 2};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    supports = [{"where": {"center": (0, 0), "radius": 2.01}, "symmetry": True}]
    supports.append({"where": {"center": (4, 0)}, "fix": "y"})
    found, _ = peak_of(
        mesh={"file": script(tmp_path, text), **cells},
        support=supports,
        load={"where": {"faces": [1]}, "pressure": 1},
    )
    radial = 2 / (1.3 + 0.7 / 4)
    true = radial * np.sqrt(1 - 0.3 + 0.09)
    if "size" in cells:
        assert_finds(found, true, 0.02)
    else:  # the cells that hold a kink of the polygon are a little too stiff
        assert (found["doubts"], true < found["value"] < 1.12 * true) == ([], True)


@pytest.mark.parametrize("made", ["in CAD", in_full("by the design")])
@pytest.mark.parametrize("seed", [1, in_full(2), in_full(3)])
def test_a_tilted_rod_three_cells_across_has_the_peak_of_a_beam(made, seed, tmp_path):
    """Under end moments M and T it has Ψ = (M²/EI + T²/GJ) L, and a peak of √(M² + ¾T²) R/I."""
    turn, inertia = rotation(3, seed), np.pi * 1.5**4 / 4
    axis, tables = turn[:, 0], {"material": UNIT | {"nu": 0}, "verify": DEFAULTS}
    if made == "in CAD":
        text = f"Cylinder(1) = {{0, 0, 0, {', '.join(map(str, 10 * axis))}, 1.5}};"
        tables |= {
            "mesh": {"file": script(tmp_path, text), "grid": 1},
            "support": {"where": {"faces": 3}},
        }
    else:  # the faces that are held and loaded stay solid, so the peak is sought away from them
        envelope = box(3, turn, np.array([12, 5, 5]), np.array([0, -2.5, -2.5]))
        rod = {"center": (0, 0, 0), "axis": axis, "radius": 1.5}
        tables |= {"mesh": stored_grid(tmp_path, envelope, 1), "support": {"where": {"faces": 1}}}
        tables["design"] = {"void": {"x": [-99, 99]}, "keep_solid": rod, "filter_radius": 0}
        tables["verify"] = DEFAULTS | {"refinements": 1}
        tables["limit"] = LIMIT | {"where": {"center": 6 * axis, "radius": 2.2}}
    load = {"where": {"faces": 2}, "moment": axis + turn[:, 2]}
    found, summary = peak_of("hexahedron", load=load, **tables)
    print(found, summary["verified"]["strain_energy"])
    assert_finds(found, np.sqrt(1.75) * 1.5 / inertia, 0.03)
    if made == "in CAD":
        assert summary["verified"]["strain_energy"]["value"] == pytest.approx(
            20 / inertia, rel=0.01
        )


@pytest.mark.parametrize("kind", ["quadrilateral", "triangle", "irregular", in_full("hexahedron")])
def test_submodels_find_the_peak_that_halving_all_cells_finds(kind, tmp_path):
    cell_type = kind.replace("irregular", "quadrilateral")
    dim = CELL_TYPES[cell_type][0]
    cells = (20, 10) if dim == 2 else (14, 7, 4)
    mesh = (
        {"mesh": stored_mesh(tmp_path, irregular_mesh(cell_type, cells))}
        if kind == "irregular"
        else {}
    )
    hole = {"center": (0.93, 0.46, 0.07)[:dim], "radius": 0.17 + 0.05 * (dim == 3)}
    tables = mesh | {
        "cells": cells,
        "support": [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]],
        "load": [{"where": {"x": 2}, "pressure": -1}, {"body_force": (0.3, -0.4, 0)[:dim]}],
        "design": {"void": hole, "filter_radius": 0},
    }
    found, _ = peak_of(cell_type, **tables | {"verify": {"refinements": 1, "buckling": False}})

    def level_set(points):
        return hole["radius"] - np.linalg.norm(points - hole["center"], axis=1)

    whole = solved(cantilever(cell_type, **tables), level_set, halvings=5 - dim, tolerance=1e-5)
    assert_finds(found, whole.peak(), 0.02)


def test_a_half_model_has_the_peak_of_the_whole():
    load, hole = {"where": {"x": 2}, "force": (1, 0)}, {"center": (1, 0.5), "radius": 0.2}
    whole, _ = peak_of(load=load, design={"void": hole, "filter_radius": 0})
    half, _ = peak_of(
        mesh={"box": (2, 0.5), "cells": (20, 5)},
        support=[{"where": {"x": 0}}, {"where": {"y": 0.5}, "symmetry": True}],
        load=load | {"force": (0.5, 0)},
        design={"void": hole, "filter_radius": 0},
    )
    assert half["value"] == pytest.approx(whole["value"], rel=0.01)


def test_a_load_that_turns_has_the_peak_of_each_direction():
    """A beam of 12 × 1 is pulled within ±30° of its axis, with 72 |sin α| + cos α at its clamp."""
    found, _ = peak_of(
        mesh={"box": (12, 1), "cells": (24, 2)},
        material=UNIT | {"nu": 0},
        load={"where": {"x": 12}, "force": (1, 0), "angle": [-30, 30]},
    )
    assert_finds(found, 72 * (1 - np.cos(np.pi / 6)) * 6 / np.pi + 3 / np.pi, 0.04)


@pytest.mark.parametrize("mesh", ["box", "grid", "file"])
def test_one_rank_and_three_find_the_same_peaks(mesh, run_on, tmp_path):
    text = """Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {1.4, 1, 0, 0.06};
    BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};"""
    cells = {"box": None, "grid": {"grid": 0.1}, "file": {"size": 0.1}}[mesh]
    problem = cantilever(
        **{"mesh": {"file": script(tmp_path, text), **cells}} if cells else {},
        material=FIBERS | {"tile_size": 0.5},
        load=[{"where": {"x": 2}, "force": f, "case": str(f[0])} for f in ((0, -1), (5, 0))],
        design={"void": {"center": (0.7, 0.6), "radius": 0.2}},
        constraint=LIMIT,
        optimizer={"iterations": 0},
        verify={"samples": 8, "refinements": 1 + (mesh == "box")},
    )
    path = save(problem, tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")
    run_on(3, path, "-o", tmp_path / "three")
    three = json.loads((tmp_path / "three/summary.json").read_text())

    def figures(summary):
        cases = [it["peak_stress"] for it in summary["cases"].values()]
        shares = summary["volume"], summary["stress_margin"]["share"]
        return [*summary["verified"]["peak_stress"]["interval"], *cases, *shares]

    assert figures(three) == pytest.approx(figures(one), rel=2e-3)
