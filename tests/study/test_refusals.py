import numpy as np
import pytest
from cases import beam, save, stored_mesh

import fxto
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh

BALL = {"center": (1, 0.5), "radius": 0.3}


def grouped(folder):
    grid = box_mesh((2, 1), (8, 4))
    x = grid.midpoints[:, 0]
    cells = {"Middle": np.flatnonzero(np.abs(x - 1) < 0.25), "notch": np.array([15])}
    wall = {"wall": grid.boundary.nodes[grid.boundary.midpoint[:, 0] == 0]}
    return stored_mesh(folder, Mesh(grid.cell_type, grid.points, grid.cells, cells, wall))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"support": []}, "support: there is none"),
        ({"support": {"where": {"x": 3}}}, r"line \d+: support.0.where: selects nothing.*spans"),
        ({"load": {"where": {"x": 1, "y": 0.5}, "force": (0, 1)}}, "load.0.where: selects nothing"),
        ({"load": []}, "load: nothing acts"),
        ({"load": {"where": {"x": 2}, "force": (0, 1, 0)}}, "load.0.force: the mesh is 2D"),
        ({"support": {"where": {"x": 0}, "fix": "x"}}, "rigid motion free.*along y"),
        ({"support": {"where": {"x": 0}, "fix": "z"}}, "no z"),
        (
            {"support": [{"where": {"x": 0}, "fix": "y"}, {"where": {"y": 0}, "fix": "x"}]},
            "rigid motion free.*rotate",
        ),
        (
            {"support": [{"where": {"x": 0}}, {"where": {"x": 0}, "fix": "x", "value": [1]}]},
            "support.1: .*another value",
        ),
        (
            {"design": {"keep_solid": BALL, "keep_void": {"x": [1, 1.5]}}},
            "overlaps design.keep_solid",
        ),
        ({"design": {"keep_void": {"x": [1.5, 2]}}}, "keep_void.0: overlaps load.0"),
        ({"design": {"keep_solid": {"x": [0, 1.2]}}}, "exceeds the volume limit 0.5"),
        ({"design": {"void": {"center": (9, 9), "radius": 1}}}, "void.0: selects nothing"),
        ({"design": {"start": "nowhere"}}, "design.start: .*no finished design"),
        ({"mesh": {"box": (2, 1, 1), "cells": (400, 350, 350)}}, "mesh: .*GB of memory"),
        ({"part": [{"where": BALL, "E": 1, "nu": 0}] * 2}, "part.1.where: overlaps part.0"),
    ],
)
def test_an_impossible_problem_is_refused_with_its_file_and_cause(tables, message, tmp_path):
    with pytest.raises(fxto.InputError, match=f"beam.toml.*{message}"):
        fxto.run(save(beam(**tables), tmp_path / "beam.toml"), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"support": {"where": "wal"}}, "no group 'wal'; it has Middle, notch, wall"),
        ({"design": {"keep_void": "middle"}}, "one of the mesh's 2 separate bodies"),
        ({"design": {"keep_void": "notch", "keep_solid": "Middle"}}, "overlaps design.keep_solid"),
    ],
)
def test_a_misused_group_is_refused(tables, message, tmp_path):
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(beam(mesh=grouped(tmp_path), **tables))


def test_a_group_kept_void_is_exactly_absent(tmp_path):
    problem = beam(mesh=grouped(tmp_path), support={"where": "wall"}, design={"keep_void": "notch"})
    assert fxto.evaluate(problem)["volume"] == pytest.approx(31 / 32)
