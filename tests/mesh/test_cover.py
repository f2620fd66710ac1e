"""Regions end at their stated bounds, wherever the cells do."""

import json

import numpy as np
import pytest
import trimesh
from cases import CELL_TYPES, FIBERS, UNIT, cantilever, irregular_mesh, save, script, study_of
from marks import in_full

import fxto
from fxto.mesh.cover import cover_boundary, cover_cells
from fxto.micro.blocks import periodic_tensor
from fxto.micro.tensors import isotropic_stiffness
from fxto.physics.laminate import laminate

pytestmark = pytest.mark.usefixtures("no_pictures")

STEEL = UNIT | {"E": 1000, "density": 1}
DEFAULTS = {"refinements": None, "buckling": False}


def measured(cover, sizes):
    amounts = sizes[cover.rows] * cover.share
    return amounts.sum(), np.average(cover.centre, 0, amounts)


@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_boxes_balls_and_their_unions_have_their_own_size_and_centre(cell_type):
    mesh = irregular_mesh(cell_type, jitter=0.15 * CELL_TYPES[cell_type][1])
    depth, middle = (1, 0.5)[mesh.dim - 2], [1.03, 0.52, 0.25][: mesh.dim]
    overlapping = [{"x": [0.33, 0.9]}, {"x": [0.8, 1.21]}]
    size, centre = measured(
        cover_cells(mesh, fxto.Region(union=overlapping), "", False), mesh.volumes
    )
    assert (size, centre[0]) == pytest.approx((0.88 * depth, 0.77), rel=1e-3)
    ball = fxto.Region(center=middle, radius=0.2)
    size, centre = measured(cover_cells(mesh, ball, "", False), mesh.volumes)
    assert size == pytest.approx(np.pi * 0.04 * (1, 0.8 / 3)[mesh.dim - 2], rel=0.01)
    assert centre == pytest.approx(middle, abs=1e-3)
    strip = fxto.Region(y=1, x=[0.51, 0.58])  # it holds no facet's midpoint
    size, centre = measured(cover_boundary(mesh, strip, "", False)[0], mesh.boundary.area)
    assert (size, centre[0]) == pytest.approx((0.07 * depth, 0.545))


def test_so_has_a_region_that_reaches_out_of_a_curved_envelope(tmp_path):
    """A chord at half the radius cuts the area (π/3 − √3/4) r² off a disc."""
    mesh = {"file": script(tmp_path, "Disk(1) = {0, 0, 0, 1};"), "grid": 0.23}
    problem = cantilever(
        mesh=mesh,
        support={"where": {"x": [-1, -0.5]}},
        load={"where": {"x": [0.5, 2]}, "force": (1, 0)},
    )
    grid, cap = study_of(problem)[0].domain.mesh, fxto.Region(x=[0.5, 2])
    area = measured(cover_cells(grid, cap, "", False), grid.volumes)[0]
    arc = measured(cover_boundary(grid, cap, "", False)[0], grid.boundary.area)[0]
    assert (area, arc) == pytest.approx((np.pi / 3 - 3**0.5 / 4, 2 * np.pi / 3), rel=3e-3)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_laminate_is_as_stiff_as_its_periodic_cell(dim):
    tensors = np.array([isotropic_stiffness(E, nu, dim) for E, nu in ((1, 0.3), (9, 0.1))])
    tiles = np.broadcast_to(
        tensors[[0, 1, 1]].reshape(3, *[1] * (dim - 1), *tensors.shape[1:]),
        (3,) * dim + tensors.shape[1:],
    )
    (found,) = laminate(tensors, np.array([[1 / 3, 2 / 3]]), np.eye(dim)[:1])
    np.testing.assert_allclose(found, periodic_tensor(tiles, 1), atol=1e-10)


@pytest.fixture(params=["box", "grid"])
def bar(request, tmp_path):
    """10 × 1, with cells of 0.5."""
    if request.param == "box":
        return {"box": (10, 1), "cells": (20, 2)}
    return {"file": script(tmp_path, "Rectangle(1) = {0, 0, 0, 10, 1};"), "grid": 0.5}


def test_a_load_and_a_part_off_the_grid_lines_give_what_cells_that_fit_them_do(bar):
    limits = [{"response": "displacement", "where": {"x": 10}, "max": 0.8}]
    limits += [{"response": "frequency", "min": 0.0105}, {"response": "mass", "max": 70}]
    payload = {"x": [9.3, 10]}
    tables = {
        "material": STEEL,
        "load": [
            {"where": {"y": 1, "x": [4.8, 5.5]}, "pressure": 1},
            {"where": payload, "acceleration": (1, 0)},
        ],
        "part": {"where": payload, "E": 1000, "nu": 0.3, "density": 100},
        "constraint": limits,
        "verify": DEFAULTS,
    }
    summary = fxto.evaluate(cantilever(mesh=bar, **tables))
    fitted = fxto.evaluate(cantilever(mesh={"box": (10, 1), "cells": (100, 10)}, **tables))
    found, expected = (
        [c["verified"]["value"] for c in it["constraints"]] for it in (summary, fitted)
    )
    assert found == pytest.approx(expected, rel=0.005)
    assert found[1:] == pytest.approx([0.00985, 79.3], rel=0.002)
    assert [c["verdict"] for c in summary["constraints"]] == ["not met"] * 3
    assert summary["cases"]["default"]["force"] == pytest.approx([70, -0.7], rel=1e-4)
    assert summary["solid_volume"] == pytest.approx(9.3, rel=1e-4)


def test_a_support_off_the_grid_lines_has_its_truth_in_the_interval(bar):
    tables = {
        "support": {"where": {"x": [0, 1.2]}},
        "load": {"where": {"x": 10}, "force": (0, -1)},
        "verify": DEFAULTS,
    }
    found, fitted = (
        fxto.evaluate(cantilever(mesh=mesh, **tables))["verified"]["strain_energy"]
        for mesh in (bar, {"box": (10, 1), "cells": (100, 10)})
    )
    assert found["interval"][0] < fitted["value"] < found["interval"][1]
    assert found["value"] == pytest.approx(fitted["value"], rel=0.015)


@pytest.mark.parametrize(
    "zone",
    [{"x": [1.86, 2], "y": [0, 1]}, {"center": (2, 0.5), "radius": 0.14, "axis": "y", "length": 1}],
)
def test_a_kept_zone_that_is_flush_with_the_domain_keeps_its_own_width(zone):
    problem = cantilever(cells=(10, 5), design={"keep_solid": zone}, load={"body_force": (0, -1)})
    study, _ = study_of(problem)
    volume = study.responses["volume"].evaluate(study.part_of(study.parametrization.upper))[0]
    assert 2 * volume == pytest.approx(0.14, rel=0.01)


def test_a_load_that_ends_where_a_void_begins_is_not_refused():
    load = {"where": {"y": 1, "x": [1, 1.52]}, "force": (0, -1)}
    summary = fxto.evaluate(
        cantilever(load=load, design={"keep_void": {"x": [1.52, 2], "y": [0.5, 1.5]}})
    )
    assert summary["cases"]["default"]["force"] == pytest.approx([0, -1])
    assert any("shares cells with load.0" in text for text in summary["warnings"])


def off_the_lines(dim=2, **tables):
    box = {"x": [0.63, 1.37], "y": [0.13, 0.94]}
    defaults = {
        "material": FIBERS | {"density": 1},
        "load": [
            {"where": {"x": 2, "y": [0.27, 0.61]}, "force": (0, -1, 0)[:dim]},
            {"where": box, "acceleration": (1, 0, 0)[:dim]},
        ],
        "part": [
            {
                "where": {"center": (0.33, 0.5, 0.25)[:dim], "radius": 0.21},
                "E": 20,
                "nu": 0.2,
                "density": 5,
            },
            {"where": {"x": [1.63, 1.77], "y": [0.75, 1]}, "E": 0.5, "nu": 0.2},
        ],
        "design": {
            "void": {"center": (1, 0.5), "radius": 0.22} if dim == 2 else (),
            "min_thickness": 0,
        },
        "constraint": [
            {"response": name, "where": box, "max": 1e4} for name in ("stress", "peak_stress")
        ],
        "optimizer": {"iterations": 0},
        "verify": {"samples": 4},
    }
    return cantilever(("quadrilateral", "hexahedron")[dim - 2], **defaults | tables)


def test_gradients_are_exact_with_regions_off_the_grid_lines():
    tests = fxto.check(off_the_lines(), gradients=True)["gradients"]
    assert all(test["passed"] for test in tests.values()), tests


@pytest.mark.parametrize("dim", [2, 3])
def test_the_export_leaves_parts_out_along_their_own_bounds(dim, tmp_path):
    summary = fxto.run(off_the_lines(dim), tmp_path)
    volumes = []
    for fixed_parts in (False, True):
        fxto.export(tmp_path, tmp_path / "part.stl", fixed_parts=fixed_parts)
        part = trimesh.load(tmp_path / "part.stl")
        assert part.is_watertight
        volumes.append(part.volume)
    parts = {2: np.pi * 0.21**2 + 0.035, 3: 4 / 3 * np.pi * 0.21**3 + 0.0175}[dim]
    assert volumes[0] == pytest.approx(summary["solid_volume"], rel=1e-3)
    assert volumes[1] - volumes[0] == pytest.approx(parts, rel=0.005)


@pytest.mark.parametrize("dim", [2, in_full(3)])
def test_one_rank_and_three_cut_regions_alike(dim, run_on, tmp_path):
    support = {"where": {"x": [0, 0.06]}}
    tables = {
        "verify": {"samples": 4, "refinements": 1},
        "solver": {"method": ("direct", "iterative")[dim - 2], "tolerance": 1e-9},
    }
    path = save(off_the_lines(dim, support=support, **tables), tmp_path / "p.toml")
    one = fxto.run(path, tmp_path / "one")["verified"]
    run_on(3, path, "-o", tmp_path / "three")
    three = json.loads((tmp_path / "three/summary.json").read_text())["verified"]
    for name, found in one.items():
        assert three[name]["value"] == pytest.approx(found["value"], rel=1e-5), name
        assert three[name]["errors"] == pytest.approx(found["errors"], rel=1e-3), name
