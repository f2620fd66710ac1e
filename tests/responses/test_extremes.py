"""Peak stress, buckling and frequency, against closed forms and NAFEMS's benchmarks."""

import json

import numpy as np
import pytest
from cases import CELL_TYPES, FIBERS, UNIT, cantilever, save, script, study_of
from marks import in_full

import fxto
from fxto.responses.modes import lowest_modes

pytestmark = pytest.mark.usefixtures("no_pictures")

EXTREMES = [
    {"response": "peak_stress", "max": 1e3},
    {"response": "buckling", "min": 1e-6},
    {"response": "frequency", "min": 1e-6},
]
SYMMETRY = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]


def test_nafems_le1_on_a_grid(tmp_path):
    """A quarter ring between two ellipses, pulled outwards, has 92.7 MPa at (2, 0)."""
    text = """Disk(1) = {0, 0, 0, 3.25, 2.75}; Disk(2) = {0, 0, 0, 2, 1};
    Rectangle(3) = {0, 0, 0, 4, 4};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};
    Physical Surface("ring") = {5};
    Physical Curve("outer") = {Curve In BoundingBox{-1, -1, -1, 4, 4, 1}};
    Physical Curve("outer") -= {Curve In BoundingBox{-1, -1, -1, 2.1, 4, 1}};
    Physical Curve("outer") -= {Curve In BoundingBox{-1, -1, -1, 4, 0.1, 1}};"""
    problem = cantilever(
        mesh={"file": script(tmp_path, text), "grid": 0.025},
        material={"model": "isotropic", "E": 210e3, "nu": 0.3},
        support=SYMMETRY,
        load={"where": "outer", "pressure": -10},
    )
    case = fxto.evaluate(problem)["cases"]["default"]
    assert case["peak_stress"] == pytest.approx(92.7, rel=0.02)
    assert case["peak_stress_at"] == pytest.approx([2, 0], abs=0.03)


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_kirschs_hole(plane):
    """Howland's factor for a hole of a tenth of the strip's width is 3.03."""
    problem = cantilever(
        mesh={"box": (1.5, 1), "cells": (180, 120)},
        material=UNIT | {"plane": plane},
        support=SYMMETRY,
        load={"where": {"x": 1.5}, "traction": (1, 0)},
        design={"void": {"center": (0, 0), "radius": 0.1}, "filter_radius": 0},
    )
    with_zz = np.sqrt(1 - 0.3 + 0.3**2) if plane == "strain" else 1
    case = fxto.evaluate(problem)["cases"]["default"]
    assert case["peak_stress"] == pytest.approx(3.03 * with_zz, rel=0.03)


def test_slivers_give_no_false_peak():
    """Whatever the cut, a bar in even tension has its even stress."""
    supports = [{"where": {"x": 0}, "fix": "x"}, {"where": {"y": 0}, "fix": "y"}]
    supports.append({"where": {"x": 2}, "fix": "x", "value": [2]})
    study, _ = study_of(cantilever(support=supports, load=(), constraint=EXTREMES[0]))
    for depth in (1e-9, 1e-3, 0.01, 0.05):
        shape = study.shape_of(study.subdomain.points[:, 1] - 0.5 - depth)
        batch = study.evaluate(shape, lambda _: study.sampler.mean(), 1, 1e-8)
        assert batch.values["peak_stress"] == pytest.approx(1, rel=1e-5)


def test_the_margin_leaves_out_the_clamp_and_says_so():
    """A beam of 8 × 1 has the bending stress 6 (8 − x), and its tip sinks by 4 · 8³ and shear."""
    tables = {
        "mesh": {"box": (8, 1), "cells": (160, 20)},
        "load": {"where": {"x": 8}, "force": (0, -1)},
    }
    limit = {"response": "stress", "max": 100}
    summary = fxto.evaluate(cantilever(verify={"stress_margin": 1}, constraint=limit, **tables))
    case = summary["cases"]["default"]
    assert case["peak_stress"] == pytest.approx(42, rel=0.01)
    assert case["peak_stress_at"][0] == pytest.approx(1, abs=0.06)
    assert case["peak_displacement"] == pytest.approx(4 * 8**3, rel=0.02)
    margin = summary["stress_margin"]
    assert (margin["distance"], margin["share"]) == pytest.approx((1, 0.25), abs=0.01)
    assert "the peak is 4" in summary["warnings"][0]


def test_nafems_fv32_has_its_six_frequencies(tmp_path):
    text = """Point(1) = {0, -2.5, 0}; Point(2) = {10, -0.5, 0}; Point(3) = {10, 0.5, 0};
    Point(4) = {0, 2.5, 0}; Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 1};
    Curve Loop(1) = {1:4}; Plane Surface(1) = {1};"""
    problem = cantilever(
        mesh={"file": script(tmp_path, text), "grid": 0.125},
        material={"model": "isotropic", "E": 200e9, "nu": 0.3, "density": 8000},
        load=(),
        constraint=EXTREMES[2],
    )
    study, theta = study_of(problem)
    with study.analysis(study.shape_of(theta), 1e-8) as analysis:
        (state,) = analysis.solve([study.sampler.mean()])
        found = 1 / (2 * np.pi * np.sqrt(lowest_modes(analysis, state, "frequency", 6).values))
    np.testing.assert_allclose(found, [44.623, 130.03, 162.70, 246.05, 379.90, 391.44], rtol=0.01)
    assert fxto.evaluate(problem)["constraints"][0]["value"] == pytest.approx(44.623, rel=0.01)


@pytest.mark.parametrize(
    ("cell_type", "cells"), [("quadrilateral", (60, 3)), ("hexahedron", (40, 2, 2))]
)
def test_a_column_buckles_at_eulers_load(cell_type, cells):
    """The square column's two lowest modes are equal."""
    dim = len(cells)
    problem = cantilever(
        mesh={"box": (20, 1, 1)[:dim], "cells": cells},
        load={"where": {"x": 20}, "force": (-1, 0, 0)[:dim]},
        constraint=EXTREMES[1],
        verify={"refinements": None, "buckling": None},
    )
    summary = fxto.evaluate(problem)
    assert summary["verified"]["buckling"]["value"] == pytest.approx(
        np.pi**2 / 12 / 40**2, rel=0.02
    )
    assert summary["cases"]["default"]["buckling"] == pytest.approx(
        summary["verified"]["buckling"]["value"], rel=3e-3
    )


@pytest.mark.full
def test_a_plate_buckles_at_its_closed_form():
    """A quarter of a square plate, simply supported and pressed along x: 4π² D / b²."""
    thickness = 0.0125
    edges = [{"where": {axis: 0.5}, "fix": "z"} for axis in "xy"]
    problem = cantilever(
        mesh={"box": (0.5, 0.5, thickness), "cells": (40, 40, 1)},
        support=SYMMETRY + edges,
        load={"where": {"x": 0.5}, "force": (-0.5, 0, 0)},
        constraint=EXTREMES[1],
        verify={"refinements": None},
    )
    found = fxto.evaluate(problem)["verified"]["buckling"]
    print(found)
    assert found["value"] == pytest.approx(
        4 * np.pi**2 * thickness**3 / 12 / (1 - 0.3**2), rel=0.02
    )


def test_a_payload_lowers_the_frequency_and_islands_and_slivers_do_not():
    material = UNIT | {"density": 1}
    plain = cantilever(material=material, constraint=EXTREMES[1:], design={"filter_radius": 0})
    study, _ = study_of(plain)
    x, y = study.subdomain.points.T

    def lowest(level_set):
        with study.analysis(study.shape_of(level_set), 1e-8) as analysis:
            return analysis.values(analysis.solve([study.sampler.mean()]))[1:, 0]

    window = 0.3 + 1e-7 - np.maximum(np.abs(x - 1), np.abs(y - 0.5))
    island = np.minimum(window, np.hypot(x - 1, y - 0.5) - 0.05)
    np.testing.assert_allclose(lowest(island), lowest(window), rtol=1e-6)
    assert (lowest(window - 2e-7) >= lowest(window)).all()  # with slivers, and a little more solid

    # A heavy end on a light beam is a mass on a spring, whose stiffness is 1 / Ψ.
    part = {"where": {"x": [7.9, 8]}, "E": 1, "nu": 0.3, "density": 1e5}
    tables = {
        "mesh": {"box": (8, 0.4), "cells": (80, 4)},
        "load": {"where": {"x": 8}, "force": (0, -1)},
    }
    summary = fxto.evaluate(
        cantilever(material=material, part=part, constraint=EXTREMES[2], **tables)
    )
    expected = 1 / (2 * np.pi * np.sqrt(summary["strain_energy"]["mean"] * 4e3))
    assert summary["constraints"][0]["value"] == pytest.approx(expected, rel=0.02)


def with_extremes(cell_type, fibers=True, **tables):
    dim = CELL_TYPES[cell_type][0]
    loads = [
        {"where": {"x": 2}, "force": (-1, -0.3, 0)[:dim], "case": "a"},
        {"acceleration": (0, 1, 0.3)[:dim], "case": "b"},
    ]
    design = {"holes": {"count": (2, 1), "radius": 0.25}, "min_thickness": 0}
    material = (FIBERS if fibers else UNIT) | {
        "density": 2,
        "plane": "strain" if dim == 2 else "stress",
    }
    defaults = {"material": material, "load": loads, "design": design, "constraint": EXTREMES}
    return cantilever(cell_type, (14, 7) if dim == 2 else None, **defaults | tables)


@pytest.mark.parametrize("cell_type", ["quadrilateral", in_full("tetrahedron")])
def test_the_gradients_of_their_stand_ins_are_exact(cell_type):
    tests = fxto.check(with_extremes(cell_type), gradients=True)["gradients"]
    assert all(test["passed"] for test in tests.values()), tests


def test_one_rank_and_two_agree(run_on, tmp_path):
    tables = {
        "optimizer": {"iterations": 1, "samples": 1},
        "verify": {"samples": 1, "buckling": True},
    }
    path = save(
        with_extremes("quadrilateral", False, constraint=EXTREMES[::2], **tables),
        tmp_path / "p.toml",
    )
    one = fxto.run(path, tmp_path / "one")
    run_on(2, path, "-o", tmp_path / "two")
    two = json.loads((tmp_path / "two/summary.json").read_text())
    for a, b in zip(one["constraints"], two["constraints"], strict=True):
        assert b["value"] == pytest.approx(a["value"], rel=1e-5)
    for key in ("peak_stress", "peak_displacement", "buckling"):
        assert two["cases"]["a"][key] == pytest.approx(one["cases"]["a"][key], rel=1e-5)
