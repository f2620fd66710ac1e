"""Second-order cut cells against closed forms and NAFEMS's benchmarks."""

import numpy as np
import pytest
import ufl
from cases import CELL_TYPES, UNIT, cantilever, irregular_mesh, script, stored_mesh
from closed_forms import example
from grids import box, rotation, stored_grid
from marks import in_full
from second_order import solved, system_of

from fxto.cutfem.kernels import Kernel
from fxto.physics.rigid_motions import rigid_modes
from fxto.responses.adjoint import open_analysis
from fxto.responses.recovery import von_mises

CELLS = ["triangle", "quadrilateral", in_full("tetrahedron"), in_full("hexahedron")]
STEEL = {"model": "isotropic", "E": 210e3, "nu": 0.3}
RING = """Disk(1) = {0, 0, 0, 3.25, 2.75}; Disk(2) = {0, 0, 0, 2, 1};
Rectangle(3) = {0, 0, 0, 4, 4};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};"""


def rollers(dim):
    return [{"where": {axis: 0}, "fix": axis} for axis in "xyz"[:dim]]


@pytest.mark.parametrize("cell_type", CELLS)
def test_a_cut_bar_passes_the_patch_test(cell_type, tmp_path):
    dim, simplices = CELL_TYPES[cell_type]
    mesh = irregular_mesh(cell_type, (4, 3, 2)[:dim], jitter=0.15 * simplices)
    supports = [*rollers(dim), {"where": {"x": 2}, "fix": "x", "value": [0.2]}]
    problem = cantilever(mesh=stored_mesh(tmp_path, mesh), support=supports, load=[])
    found = solved(problem, lambda x: x[:, 1] - 0.53 - 0.4 * x[:, -1] * (dim == 3))
    exact = found.system.space.points * [0.1, -0.03, -0.03][:dim]
    np.testing.assert_allclose(found.state.data["u"], exact, atol=1e-8)
    np.testing.assert_allclose(von_mises(found.stresses().stress), 0.1, atol=1e-7)


def test_distorted_cells_pass_it_under_traction(tmp_path):
    mesh = irregular_mesh("quadrilateral")
    load = {"where": {"x": 2}, "traction": (3, 0)}
    found = solved(cantilever(mesh=stored_mesh(tmp_path, mesh), support=rollers(2), load=load))
    exact = found.system.space.points * (3, -0.9)
    np.testing.assert_allclose(found.state.data["u"], exact, atol=1e-7)


def manufactured_error(problem, centre, radius):
    """The relative error in energy, for a box with a spherical hollow whose surface is free.

    The solution and its gradient vanish on that surface, and on the box it is zero and held.
    """
    study, system = system_of(problem, lambda x: radius**2 - np.sum((x - centre) ** 2, axis=1))
    f, sample = study.model.forms, study.sampler.mean()
    arm = f.x - ufl.as_vector(centre.tolist())
    size = (ufl.dot(arm, arm) - radius**2) ** 2 * np.prod([x * (2 - x) for x in f.x])
    exact = size * ufl.as_vector([1, -2, 0.5][: f.dim])
    load = Kernel(f, -ufl.dot(ufl.div(f.stress(exact)), ufl.TestFunction(f.vectors)) * f.dx)
    with open_analysis(system, [], 1e-7) as analysis:
        (state,) = analysis.solve([sample])
        u = analysis.displacement(state, system.solid.vector(load, state.data))
    error = Kernel(f, f.elasticity(f.u - exact, f.u - exact))
    energies = [system.solid.integral(error, state.data | {"u": it}) for it in (u, 0 * u)]
    return np.sqrt(energies[0] / energies[1])


@pytest.mark.parametrize("cell_type", CELLS)
def test_the_error_in_energy_falls_at_second_order(cell_type):
    dim, simplices = CELL_TYPES[cell_type]
    walls = [{"where": {axis: side}} for axis in "xyz"[:dim] for side in (0, 2)]
    errors, counts = [], (16, 32) if dim == 2 else (7, 14)
    for count in counts:
        mesh = {"box": (2,) * dim, "cells": (count,) * dim, "shape": ("box", "simplex")[simplices]}
        problem = cantilever(mesh=mesh, support=walls, load={"body_force": np.ones(dim)})
        errors.append(manufactured_error(problem, np.array([0.93, 1.04, 0.98][:dim]), 0.55))
    assert np.log2(errors[0] / errors[1]) > 1.8


def test_lames_cylinder_on_a_coarse_mesh_with_curved_cells(tmp_path):
    """Under an inner pressure p, with radii 1 and 2, the hoop stress is 5p/3 at the bore."""
    text = """Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1}; Rectangle(3) = {0, 0, 0, 4, 4};
    BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2}; Delete;};
    BooleanIntersection(5) = {Surface{4}; Delete;}{Surface{3}; Delete;};"""
    problem = cantilever(
        mesh={"file": script(tmp_path, text), "size": 0.3},
        support=[{"where": {axis: 0}, "symmetry": True} for axis in "xy"],
        load={"where": {"center": (0, 0), "radius": 1.01}, "pressure": 1},
    )
    found = solved(problem)
    assert found.system.space.is_curved
    assert found.values["strain_energy"] == pytest.approx(np.pi / 2 * (5 / 3 + 0.3), rel=1e-3)
    assert found.peak() == pytest.approx(7 / 3, rel=0.02)


@pytest.mark.parametrize("dim", [2, in_full(3)])
def test_a_tilted_strip_of_two_cells_buckles_and_vibrates_as_a_beam(dim, tmp_path):
    """Euler's load is π² EI / 4L², and the first frequency 3.516 √(EI / ρAL⁴) / 2π."""
    turn, sides = rotation(dim, 5), np.array([4, 0.1, 0.2])
    area = sides[1:dim].prod()
    problem = cantilever(
        mesh=stored_grid(tmp_path, box(dim, turn, sides), 0.05),
        material=UNIT | {"nu": 0, "density": 1},
        support={"where": {"faces": [1]}},
        load={"where": {"faces": [2]}, "force": -turn[:, 0]},
        constraint=[{"response": name, "min": 1e-9} for name in ("buckling", "frequency")],
    )
    values, inertia = solved(problem, tolerance=1e-6).values, area * 0.1**2 / 12
    assert values["buckling"] == pytest.approx(np.pi**2 * inertia / 64, rel=3e-3)
    frequency = 3.516 * np.sqrt(inertia / area / 4**4) / (2 * np.pi)
    assert values["frequency"] == pytest.approx(frequency, rel=3e-3)


@pytest.mark.parametrize("seed", [1, in_full(2), in_full(3)])
def test_a_tilted_rod_three_cells_across_bends_and_twists_as_a_beam(seed, tmp_path):
    """Under end moments M and T it has Ψ = (M²/EI + T²/GJ) L."""
    turn, length, radius = rotation(3, seed), 10, 1.5
    envelope = box(3, turn, np.array([length, 6, 6]), np.array([0, -3, -3]))
    problem = cantilever(
        mesh=stored_grid(tmp_path, envelope, 1),
        material=UNIT | {"nu": 0},
        support={"where": {"faces": [1]}},
        load={"where": {"faces": [2]}, "force": turn[:, 0]},
        solver={"method": "iterative"},
    )
    study, system = system_of(problem, lambda x: np.sum((x @ turn[:, 1:]) ** 2, 1) - radius**2)
    inertia, ends = np.pi * radius**4 / 4, system.loaded
    # The end's tractions, at the points that its weights belong to. They have M = T = 1 alone.
    cell, element = ends.cut.reference, system.space.element
    weights = ends.cut_weights * cell.weights * study.model.brick.prod()
    places = (ends.corners[:, :1] + study.model.brick * cell.points) @ turn
    modes = rigid_modes(places.reshape(-1, 3) - (length, 0, 0))
    products = np.einsum("n,nia,nib->ab", weights.ravel(), modes, modes)
    traction = (modes @ np.linalg.solve(products, [0, 0, 0, 1, 0, 1])).reshape(
        places.shape
    ) @ turn.T
    load = np.zeros((system.space.owned, 3))
    np.add.at(load, ends.unknowns, element.values(cell.points).T @ (weights[..., None] * traction))
    with open_analysis(system, [], 1e-6) as analysis:
        (state,) = analysis.solve([study.sampler.mean()])
        u = analysis.displacement(state, load)
    assert np.vdot(u, load) == pytest.approx(2 * length / inertia, rel=0.01)


@pytest.mark.full
def test_nafems_le10(tmp_path):
    """That ring as a thick plate under pressure has σ_yy = −5.38 MPa at the top of (2, 0).

    Its outer wall is held in the plane, and along z at mid-height, here on a narrow band.
    """
    plate = """a[] = Extrude {0, 0, 0.295} {Surface{5};};
    b[] = Extrude {0, 0, 0.01} {Surface{a[0]};};
    c[] = Extrude {0, 0, 0.295} {Surface{b[0]};};
    Physical Volume("plate") = {Volume{:}};
    Physical Surface("wall") = {a[{2:5}], b[{2:5}], c[{2:5}]};
    Physical Surface("middle") = {b[{2:5}]};
    For i In {0:1}
      Physical Surface("wall") -= {Surface In BoundingBox{-1, -1, -1, 2.1+2*i, 4-3.9*i, 1}};
      Physical Surface("middle") -= {Surface In BoundingBox{-1, -1, -1, 2.1+2*i, 4-3.9*i, 1}};
    EndFor"""
    held = [{"where": "wall", "fix": ["x", "y"]}, {"where": "middle", "fix": "z"}]
    problem = cantilever(
        mesh={"file": script(tmp_path, RING + plate), "grid": 0.11},
        material=STEEL,
        support=[*({"where": {axis: 0}, "fix": axis} for axis in "xy"), *held],
        load={"where": {"z": 0.6}, "pressure": 1},
    )
    found = solved(problem, tolerance=1e-5).stresses()
    nearest = np.linalg.norm(found.points - (2, 0, 0.6), axis=1).argmin()
    assert found.stress[nearest, 1] == pytest.approx(-5.38, rel=0.03)


@pytest.mark.parametrize("seed", [13, 20, 25, 35, 43, 56, 64, 86])
def test_beams_with_mixed_features_have_their_closed_forms_on_their_own_cells(seed, tmp_path):
    """These seeds have no scatter, and among them several cases, half models and grids."""
    it = example(seed, tmp_path)
    values = solved(it.problem(1.0), tolerance=1e-6).values
    limited = [v for name, v in values.items() if name.startswith(it.limit["response"])]
    assert it.side * max(it.side * v for v in limited) == pytest.approx(it.truth, rel=0.01)
