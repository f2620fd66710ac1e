"""Draw, cyclic repetition, symmetry about any plane, and a greatest thickness."""

import numpy as np
import pytest
from cases import UNIT, cantilever, irregular_mesh, save, script, stored_mesh, study_of
from marks import in_full
from scipy import ndimage
from scipy.interpolate import RegularGridInterpolator

import fxto
from fxto.design.parametrization import Variables
from fxto.design.stored import read_design
from fxto.micro.layouts import independent

pytestmark = pytest.mark.usefixtures("no_pictures")

SAME_ON_RANKS = """
import sys
import numpy as np
from cases import study_of
from mpi4py import MPI
import fxto
from design.test_rules_for_making import noise
from fxto.design.parametrization import Variables

def found(comm):
    study = study_of(fxto.load(sys.argv[1]), comm)[0]
    variables = Variables(noise(study, 0) - 0.5)
    value, gradient = study.responses["max_thickness_penalty"].evaluate(study.shape(variables))
    (back,) = study.parametrization.pull_back(variables, gradient[None])
    nodes = study.subdomain.node_id[: len(back)]
    return nodes, value, study.parametrization.level_set(variables), back

(nodes, value, *shared), (every, same, *alone) = found(MPI.COMM_WORLD), found(MPI.COMM_SELF)
assert value > 0 and abs(value / same - 1) < 1e-9
for ours, theirs in zip(shared, alone):
    np.testing.assert_allclose(ours, theirs[np.searchsorted(every, nodes)], atol=1e-11)
"""
CYCLIC = {"count": 3, "center": (1, 0.5)}
SLANTED = {"point": (1, 0.5), "normal": (1, 1)}


def noise(study, stream):
    return 2 * independent((7, stream), study.subdomain.node_id[: study.subdomain.owned_nodes]) - 1


def on_lattice(points, values):
    """The axes of a box's nodes, and the values on them."""
    axes = [np.unique(x.round(9)) for x in points.T]
    return axes, values[np.lexsort(points.round(9).T[::-1])].reshape([len(x) for x in axes])


def random_part(problem):
    study = study_of(problem)[0]
    level_set = study.parametrization.level_set(Variables(noise(study, 0)))
    return on_lattice(study.subdomain.points, level_set)


@pytest.mark.parametrize(("direction", "sides"), [("y", 2), ("-y", 1), ("z", 1), ("x", 2)])
def test_no_line_along_the_draw_enters_a_random_design_twice(direction, sides):
    def entries(**rule):
        design = {"min_thickness": 0, "filter_radius": 1.5, **rule}
        load = {"body_force": (0, -1, 0)}
        solid = random_part(cantilever("hexahedron", (16, 8, 6), design=design, load=load))[1] < 0
        solid = np.moveaxis(solid, "xyz".index(direction[-1]), 0)[:: -1 if "-" in direction else 1]
        return np.sum(np.diff(1 * solid, axis=0, prepend=int(sides == 1)) > 0, axis=0) - (sides - 1)

    assert entries().max() > 0
    assert entries(draw={"direction": direction, "sides": sides}).max() == 0


@pytest.mark.parametrize("rule", [{"cyclic": CYCLIC}, {"symmetry": SLANTED}])
def test_a_random_design_is_its_own_image(rule):
    axes, phi = random_part(cantilever(cells=(80, 40), design={"filter_radius": 6, **rule}))
    arms = np.random.default_rng(0).uniform(-0.3, 0.3, (500, 2))
    turn = np.array([[-1, -(3**0.5)], [3**0.5, -1]]) / 2 if "cyclic" in rule else -np.eye(2)[::-1]
    own, image = (
        RegularGridInterpolator(axes, phi)(np.add(it, (1, 0.5))) for it in (arms, arms @ turn)
    )
    assert np.std(own - image) < 0.03 * np.std(own)


def test_two_planes_at_an_angle_give_all_their_images():
    design = {"filter_radius": 3, "symmetry": [{"x": 1}, SLANTED]}
    middle = random_part(cantilever(cells=(40, 20), design=design))[1][10:31]
    for image in (middle[::-1], middle[:, ::-1], middle.T):
        np.testing.assert_allclose(image, middle, atol=1e-12)


def with_all_rules(kind, folder):
    dim = 3 if kind == "hexahedron" else 2
    design = {
        "draw": {"direction": (0, 0, 1) if dim == 3 else (1, 0.4), "sides": dim - 1},
        "max_thickness": 0.35,
        "min_thickness": 0,
        "void": {"center": (1, 0.5, 0)[:dim], "radius": 0.2, "axis": "z"},
    }
    design |= {"cyclic": CYCLIC, "symmetry": {"y": 0.5}} if dim == 3 else {}
    mesh = {"box": (2, 1, 1), "cells": (18, 9, 9)}
    if dim == 2:
        mesh = stored_mesh(folder, irregular_mesh(kind, (24, 12)))
    return cantilever(kind, mesh=mesh, design=design)


@pytest.mark.parametrize("kind", ["triangle", "hexahedron"])
def test_their_gradients_match_a_central_difference(kind, tmp_path):
    study = study_of(with_all_rules(kind, tmp_path))[0]
    theta, way = 0.5 * noise(study, 0) - 0.3, 1e-6 * noise(study, 1)

    def penalty(theta):
        return study.responses["max_thickness_penalty"].evaluate(study.shape(Variables(theta)))

    (gradient,) = study.parametrization.pull_back(Variables(theta), penalty(theta)[1][None])
    difference = (penalty(theta + way)[0] - penalty(theta - way)[0]) / 2
    assert abs(difference) > 1e-9
    assert gradient @ way == pytest.approx(difference, rel=1e-4)


@pytest.mark.parametrize("kind", [in_full("triangle"), "hexahedron"])
def test_one_rank_and_three_agree(kind, on_ranks, tmp_path):
    on_ranks(3, SAME_ON_RANKS, save(with_all_rules(kind, tmp_path), tmp_path / "p.toml"))


def largest_disc(folder):
    """By a distance transform of the stored level set, on pixels of an eighth of a cell."""
    design = read_design(folder)
    axes, phi = on_lattice(design.mesh.points, design.level_set)
    pixels = [np.linspace(x[0], x[-1], 8 * (len(x) - 1) + 1) for x in axes]
    solid = RegularGridInterpolator(axes, phi)(tuple(np.meshgrid(*pixels, indexing="ij"))) < 0
    return (2 * ndimage.distance_transform_edt(np.pad(solid, 1)).max() - 1) * np.diff(pixels[0])[0]


def test_a_part_with_a_greatest_thickness_holds_no_larger_disc(tmp_path):
    def run(name, **rule):
        problem = cantilever(
            cells=(64, 32),
            load={"where": {"x": 2, "y": (0.45, 0.55)}, "force": (0, -1)},
            design={"nucleation": 50, **rule},
            constraint={"response": "volume", "max": 0.5},
            optimizer={"iterations": 100},
        )
        return fxto.run(problem, tmp_path / name)

    cell, free, ruled = 1 / 32, run("free"), run("ruled", max_thickness=4 / 32)
    assert largest_disc(tmp_path / "free") > 5.5 * cell
    assert largest_disc(tmp_path / "ruled") < 4.5 * cell
    assert ruled["part"]["largest_ball"] == pytest.approx(
        largest_disc(tmp_path / "ruled"), rel=0.08
    )
    assert ruled["strain_energy"]["mean"] < 1.5 * free["strain_energy"]["mean"]


def test_a_rule_that_the_domain_defeats_is_measured_and_named(tmp_path):
    """A bore of diameter 0.4 lies across the draw, in a plate that is 2 long and kept solid."""
    text = """Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};
    BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}"""
    rules = {"draw": {"direction": "y"}, "max_thickness": 0.5, "symmetry": {"x": 1}}
    mesh = {"file": script(tmp_path, text), "grid": 0.05}
    summary = fxto.evaluate(cantilever(mesh=mesh, material=UNIT, design=rules))
    found = [summary["part"][key] for key in ("undercut_share", "largest_ball", "symmetry_gap")]
    assert found[:2] == pytest.approx([0.2, 1], rel=0.02) and found[2] > 0.1
    for key in ("design.draw", "design.max_thickness", "design.symmetry.0"):
        assert any(it.startswith(f"{key} is missed") for it in summary["warnings"])


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"symmetry": {"normal": (1, 1)}}, "point: is required too"),
        ({"symmetry": [{"x": 1}, SLANTED | {"normal": (1, 0.3)}]}, "form a whole part"),
        ({"symmetry": SLANTED, "draw": {"direction": "y"}}, "in a second direction"),
        ({"symmetry": {"y": 0.5}, "draw": {"direction": "y", "sides": 1}}, "upside down"),
        ({"cyclic": CYCLIC, "draw": {"direction": "y"}}, "design.cyclic would turn"),
        ({"cyclic": CYCLIC | {"axis": "x"}}, "design.cyclic.axis: in 2D"),
        ({"draw": {"direction": "z"}}, "design.draw.direction: the mesh is 2D"),
        ({"max_thickness": 0.2}, "design.max_thickness: 0.2 is 2 cells"),
        ({"max_thickness": 0.4, "min_thickness": 0.3}, "leaves no room"),
    ],
)
def test_rules_that_cannot_hold_are_refused(design, message):
    with pytest.raises(fxto.InputError, match=message):
        fxto.check(cantilever(design=design))
