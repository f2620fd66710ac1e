"""Decks, as CalculiX runs them and as DOLFINx reads their meshes."""

import json
import subprocess
import sys

import launch
import numpy as np
import pytest
from cases import FIBERS, UNIT, cantilever, script
from marks import in_full

import fxto
from audit.calculix import read_deck, solve, von_mises
from audit.judge import audit, judge, write_problem, wrong_resultants
from audit.problems import draw
from fxto.problem.toml import as_tables

pytestmark = pytest.mark.usefixtures("no_pictures")
STILL = {"optimizer": {"iterations": 0}, "verify": {"refinements": None, "samples": 8}}
READ_MESH = """
import sys
from mpi4py import MPI
import dolfinx.io, ufl
from dolfinx import fem
try:
    from dolfinx.io.gmsh import read_from_msh
except ImportError:
    from dolfinx.io.gmshio import read_from_msh
mesh, _, facets, *_ = read_from_msh(sys.argv[1], MPI.COMM_SELF, gdim=int(sys.argv[2]))
ds = ufl.ds(mesh, subdomain_data=facets)
print([float(fem.assemble_scalar(fem.form(1 * it))) for it in (ufl.dx(mesh), ds(2), ds(3))])
"""


def deck_of(problem, folder):
    summary = fxto.run(problem, folder / "run")
    fxto.export(folder / "run", folder / "part.inp")
    return summary, folder / "part.inp"


def hollow(dim):
    return {"void": {"center": (1, 0.5, 0.25)[:dim], "radius": 0.33}, "filter_radius": 0}


@pytest.mark.parametrize(
    ("cell_type", "plane"),
    [("triangle", "stress"), ("quadrilateral", "strain"), in_full("hexahedron", "stress")],
)
def test_calculix_finds_our_displacements_in_every_case(cell_type, plane, tmp_path):
    dim = 2 + (cell_type == "hexahedron")
    down, top = (0, -1, 0.2)[:dim], {"y": 1, "x": [1.43, 1.87]}
    loads = [
        {
            "case": "bent",
            "where": {"x": 2, "y": [0.21, 0.74]},
            "force": down,
            "moment": 0.3,
            "angle": 20,
        },
        {"case": "pressed", "where": top, "pressure": 2.0, "magnitude": (1, 1)},
        {"case": "heavy\n*STEP", "acceleration": down},
        {"case": "heavy\n*STEP", "where": {"x": [1.5, 2]}, "body_force": down},
        {"where": top, "traction": (0.3, 0, 0)[:dim]},
    ]
    moved = {"where": {"x": 2}, "fix": "x", "value": [0.5], "case": "moved"}
    problem = cantilever(
        cell_type,
        {2: (20, 10), 3: (12, 6, 3)}[dim],
        title="*NODE\n1, 2, 3",
        material=FIBERS | {"density": 2, "plane": plane},
        support=[{"where": {"x": 0}}, moved],
        load=loads,
        design=hollow(dim),
        **STILL,
    )
    summary, path = deck_of(problem, tmp_path)
    steps = solve(path).steps
    for step, case in zip(steps, summary["cases"].values(), strict=True):
        np.testing.assert_allclose(
            step.forces.sum(axis=0)[:dim], case["force"], rtol=3e-3, atol=1e-6
        )
        furthest = np.linalg.norm(step.displacement, axis=1).max()
        assert furthest == pytest.approx(case["peak_displacement"], rel=0.01)
    assert "no scatter" in path.read_text()


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_a_2d_deck_has_the_stress_of_its_plane_whatever_its_size(plane, tmp_path):
    supports = [{"where": {axis: 0}, "symmetry": True} for axis in "xy"]
    problem = cantilever(
        mesh={"box": (0.002, 0.001), "cells": (6, 3)},
        material=UNIT | {"plane": plane},
        support=supports,
        load={"where": {"x": 0.002}, "pressure": -5},
        design={"keep_solid": {"x": [0, 1]}},
        constraint=[],
        **STILL,
    )
    (step,) = solve(deck_of(problem, tmp_path)[1]).steps
    np.testing.assert_allclose(
        von_mises(step.stress), 5 * (1 - 0.21 * (plane == "strain")) ** 0.5, 1e-4
    )


@pytest.mark.parametrize(("force", "share"), [(1, 1), (100, 0.01)])
def test_buckling_and_frequency_have_steps_where_they_are_limited(force, share, tmp_path):
    problem = cantilever(
        mesh={"box": (2, 0.2), "cells": (40, 4)},
        material=UNIT | {"E": 1e4, "density": 2},
        load={"where": {"x": 2}, "force": (-force, 0)},
        design={"void": {"center": (1, 0.2), "radius": 0.08}},
        constraint=[{"response": name, "min": 0.1} for name in ("buckling", "frequency")],
        **STILL,
    )
    summary, path = deck_of(problem, tmp_path)
    _, buckling, frequency = (step.eigenvalues for step in solve(path).steps)
    assert share * buckling[0] == pytest.approx(summary["verified"]["buckling"]["value"], rel=0.01)
    assert frequency[0] == pytest.approx(summary["verified"]["frequency"]["value"], rel=0.01)


def pivoted(folder, wall, cells="grid", **pivot):
    shape = """Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {0.45, 0.5, 0, 0.2};
    Disk(3) = {1.55, 0.5, 0, 0.2};
    BooleanDifference{ Surface{1}; Delete; }{ Surface{2, 3}; Delete; }"""
    bores = [{"center": (x, 0.5), "radius": 0.21} for x in (0.45, 1.55)]
    return cantilever(
        mesh={"file": script(folder, shape), cells: 0.06},
        support=[{"where": bores[0], "symmetry": True, **pivot}, {"where": {"x": 0}, **wall}],
        load={"where": bores[1], "force": (0.5, -1), "bearing": True},
        design={"void": {"center": (1, 1), "radius": 0.2}},
        **STILL,
    )


@pytest.mark.parametrize("cells", ["grid", "size"])
def test_a_pin_slides_and_a_bearing_presses(cells, tmp_path):
    summary, path = deck_of(pivoted(tmp_path, {"fix": "y"}, cells), tmp_path)
    (step,) = solve(path).steps
    assert step.work == pytest.approx(summary["verified"]["strain_energy"]["value"], rel=0.01)


def test_what_a_deck_cannot_state_is_refused(tmp_path):
    with pytest.raises(fxto.InputError, match="differs between the load cases"):
        deck_of(pivoted(tmp_path, {"case": ["a", "b"]}, case="a"), tmp_path)
    with pytest.raises(fxto.InputError, match="--mirror"):
        fxto.export(tmp_path / "run", tmp_path / "part.inp", mirror=True)
    assert not (tmp_path / "part.inp").exists()


@pytest.mark.parametrize("dim", [2, 3])
def test_points_lines_and_fixed_parts_are_in_the_deck(dim, tmp_path):
    ends = [{"where": {"x": 0.13, "y": 0}}, {"where": {"x": 1.9, "y": 0}, "fix": "y"}]
    problem = cantilever(
        "quadrilateral" if dim == 2 else "hexahedron",
        support=ends,
        load={"where": {"x": 0.93, "y": 1}, "force": (0, -1, 0)[:dim]},
        part={"where": {"x": [1.63, 2]}, "E": 5, "nu": 0.2},
        design=hollow(dim),
        optimizer={"iterations": 0},
    )
    _, path = deck_of(problem, tmp_path)
    model = solve(path)
    held = model.points[model.sets["SUPPORT_0"]]
    np.testing.assert_allclose(held[:, :2] - (0.13, 0), 0, atol=1e-6)
    assert np.ptp(held[:, 2]) == pytest.approx(0.5 * (dim - 2))
    forces = model.steps[0].forces
    assert model.points[:, 0] @ forces[:, 1] == pytest.approx(-0.93)
    rows = path.read_text().split("ELSET=PART_0\n")[1].split("*")[0].splitlines()
    corners = model.points[np.loadtxt(rows, int, delimiter=",")[:, 1 : dim + 2] - 1, :dim]
    size = np.linalg.det(np.diff(corners, axis=1)).sum() / (2, 3)[dim - 2]
    assert size == pytest.approx(2 - 1.63, rel=2e-3)


@pytest.mark.parametrize("dim", [2, in_full(3)])
def test_dolfinx_reads_the_same_mesh_and_groups(dim, tmp_path):
    load = {"where": {"x": 2, "y": [0.21, 0.74]}, "force": (0, -1, 0)[:dim]}
    problem = cantilever(
        "quadrilateral" if dim == 2 else "hexahedron",
        load=load,
        design=hollow(dim),
        optimizer={"iterations": 0},
    )
    _, path = deck_of(problem, tmp_path)
    fxto.export(tmp_path / "run", tmp_path / "part.msh")
    command = [sys.executable, "-c", READ_MESH, tmp_path / "part.msh", str(dim)]
    done = subprocess.run(command, capture_output=True, check=True, env=launch.ENVIRONMENT)
    wanted = [read_deck(path).volume, 1 / (dim - 1), 0.53 / (dim - 1)]
    np.testing.assert_allclose(json.loads(done.stdout.splitlines()[-1]), wanted, rtol=1e-4)


def test_the_audit_passes_a_sound_run_and_catches_a_false_verdict_and_a_lost_load(tmp_path):
    """The start design is not rounded, and has a crotch far sharper than the cells."""
    drawn = draw(7)
    drawn.tables["optimizer"] = {"iterations": 0}
    write_problem(drawn, tmp_path / "problem.toml")
    summary, path = deck_of(tmp_path / "problem.toml", tmp_path)
    model, (limit,) = solve(path), summary["constraints"]
    found = judge(drawn.tables, summary, model)
    assert found["ratio"] == pytest.approx(1, abs=0.1) and not found["faults"]
    limit |= {"verdict": "met", "limit": 0.9 * limit["verified"]["value"]}
    assert judge(drawn.tables, summary, model)["faults"][0].startswith("peak_stress is met")
    assert not wrong_resultants(drawn, summary, model)
    model.steps[0].forces *= 0.9
    assert len(wrong_resultants(drawn, summary, model)) == 1


def test_calculix_finds_the_lowest_of_very_slow_modes(tmp_path, caplog):
    limit = {"response": "frequency", "min": 1e-4}
    material = UNIT | {"density": 7850}
    problem = cantilever(material=material, design=hollow(2), constraint=limit, **STILL)
    summary, path = deck_of(problem, tmp_path)
    found = judge(as_tables(problem), summary, solve(path))
    assert found["ratio"] == pytest.approx(1, abs=0.01)
    assert "divide the frequencies that it finds by 1000" in caplog.text


@pytest.mark.parametrize("seed", [0, *map(in_full, (3, 4, 18, 19, 38))])
def test_calculix_confirms_an_optimized_part(seed, tmp_path):
    assert not audit(seed, tmp_path)["faults"]
