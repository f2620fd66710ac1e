import numpy as np
import pytest
import ufl
from cut_problems import RADIUS, ball, dirichlet_problem, dolfinx_box
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem import petsc
from launch import ROOT
from marks import in_full
from ufl import div, dot, grad, inner

import fxto
from fxto import blocks


def test_the_measures_of_a_quarter_disc_are_those_of_the_closed_form():
    level_set, theta = ball("quadrilateral", 12)
    V, cut = blocks.Space(level_set), level_set.cut(theta)
    assert cut.assemble(1 * V.dx) == pytest.approx(np.pi * RADIUS**2 / 4, rel=2e-3)
    assert cut.assemble(1 * V.dgamma) == pytest.approx(np.pi * RADIUS / 2, rel=1e-3)
    assert cut.assemble(1 * V.ds) == pytest.approx(2 * RADIUS, rel=1e-3)
    assert cut.assemble(1 * V.ds(lambda x: np.isclose(x[0], 0))) == pytest.approx(RADIUS, rel=1e-3)
    assert cut.assemble(1 * V.dx({"x": (0, 0.25), "y": (0, 0.5)})) == pytest.approx(1 / 8)
    arc = RADIUS * np.arcsin(0.25 / RADIUS)
    assert cut.assemble(1 * V.dgamma({"y": (0, 0.25)})) == pytest.approx(arc, rel=1e-3)


def test_the_ghost_facets_are_those_of_the_cut_cells():
    level_set, _ = ball("quadrilateral", 12)
    cut = level_set.cut(level_set.start(lambda x: x[0] - 0.45))
    # The cut column has 12 facets towards the solid, and 11 within itself.
    assert cut.assemble(1 * blocks.Space(level_set).dS) == pytest.approx(23 / 12)


@pytest.mark.parametrize(
    ("cell_type", "cells", "degree", "is_vector"),
    [
        ("triangle", 6, 1, True),
        in_full("triangle", 6, 2, True),
        ("triangle", 6, 3, False),
        in_full("triangle", 6, 4, True),
        in_full("quadrilateral", 6, 2, True),
        in_full("quadrilateral", 6, 3, False),
        in_full("tetrahedron", 3, 1, True),
        in_full("tetrahedron", 3, 2, False),
        in_full("hexahedron", 3, 2, False),
    ],
)
def test_a_polynomial_of_the_spaces_degree_is_solved_exactly(cell_type, cells, degree, is_vector):
    level_set, theta = ball(cell_type, cells)
    dim = level_set.points.shape[1]
    V, cut = blocks.Space(level_set, degree, (dim,) * is_vector), level_set.cut(theta)
    parts = [(0.3 + V.x[0] - (i + 0.5) * V.x[dim - 1]) ** degree for i in range(dim)]
    exact = ufl.as_vector(parts) if is_vector else parts[0]
    u, F = dirichlet_problem(V, exact)
    cut.solve(F, u)
    # The first power, since the square of a small error drowns in the weights' rounding.
    weight = ufl.as_vector([1 + V.x[i] for i in range(dim)]) if is_vector else 1 + V.x[1]
    assert abs(cut.assemble(inner(u - exact, weight) * V.dx)) < 1e-8
    assert abs(cut.assemble(inner(grad(u - exact), grad(u - exact)) * V.dx)) < 1e-12


@pytest.mark.full
@pytest.mark.parametrize("degree", [1, 2, 3])
def test_the_error_falls_at_the_optimal_rate(degree):
    errors = []
    for cells in (8, 16, 32):
        level_set, theta = ball("triangle", cells)
        V, cut = blocks.Space(level_set, degree), level_set.cut(theta)
        exact = ufl.sin(3 * V.x[0]) * ufl.exp(2 * V.x[1])
        u, F = dirichlet_problem(V, exact)
        cut.solve(F, u)
        errors.append(cut.assemble(dot(grad(u - exact), grad(u - exact)) * V.dx) ** 0.5)
    assert np.log2(errors[0] / errors[2]) / 2 > degree - 0.15


@pytest.mark.full
def test_the_divergence_theorem_holds_on_a_grid_over_a_cad_part():
    level_set = blocks.LevelSet(fxto.Mesh(file=ROOT / "meshes/lug.step", grid=5))
    centre, V = level_set.points.mean(axis=0), blocks.Space(level_set)
    theta = level_set.start(lambda x: (x.T - centre) @ [0.8, 0.5, 0.33] + np.sin(x[1] / 7))
    cut, field = level_set.cut(theta), ufl.as_vector([V.x[0] * V.x[1], V.x[1], V.x[2] ** 2])
    outflow = dot(field, V.n) * V.dgamma + dot(field, V.n) * V.ds
    inside, through = cut.differentiate(div(field) * V.dx), cut.differentiate(outflow)
    assert through.value == pytest.approx(inside.value, rel=1e-9)
    assert through.gradient == pytest.approx(inside.gradient, abs=1e-7 * abs(inside.gradient).max())
    assert cut.to_pyvista().volume == pytest.approx(cut.assemble(1 * V.dx), rel=1e-5)


def test_matrices_and_vectors_of_the_full_solid_are_those_of_dolfinx():
    box = dolfinx_box("triangle", 4)
    level_set = blocks.LevelSet(box)
    cut = level_set.cut(np.full(len(level_set.points), -1.0))
    V, W = blocks.Space(level_set, 1), blocks.Space(level_set, 1, (2,))
    ours = cut.assemble(div(ufl.TrialFunction(W)) * ufl.TestFunction(V) * V.dx)
    load = cut.assemble(V.x[0] * ufl.TestFunction(V) * V.ds)

    P, Q = (fem.functionspace(box, ("P", 1, shape)) for shape in (None, (2,)))
    v, x = ufl.TestFunction(P), ufl.SpatialCoordinate(box)
    theirs = petsc.assemble_matrix(fem.form(div(ufl.TrialFunction(Q)) * v * ufl.dx))
    theirs.assemble()
    singular = [np.linalg.svd(it[:, :], compute_uv=False) for it in (ours, theirs)]
    assert singular[0] == pytest.approx(singular[1], abs=1e-12)  # whatever the numbering
    their_load = fem.assemble_vector(fem.form(x[0] * v * ufl.ds)).array
    assert np.sort(load.array) == pytest.approx(np.sort(their_load), abs=1e-12)


def test_two_members_in_one_row_of_cells_do_not_feel_each_other():
    level_set, _ = ball("quadrilateral", 12)
    gap = level_set.start(lambda x: 0.02 - abs(x[0] - 0.5))  # a quarter of a cell on either side
    V, cut = blocks.Space(level_set), level_set.cut(gap)
    u, v = ufl.Coefficient(V), ufl.TestFunction(V)
    cut.solve((dot(grad(u), grad(v)) + u * v) * V.dx - v * V.dx({"x": (0, 0.5)}), u)
    right = u * V.dx({"x": (0.5, 1)})
    assert cut.assemble(u * V.dx) == pytest.approx(cut.assemble(1 * V.dx) / 2)
    assert cut.assemble(right) == 0


def test_the_values_of_mesh_tags_are_regions():
    box = dolfinx_box("triangle", 4)
    facets = dmesh.locate_entities_boundary(box, 1, lambda x: np.isclose(x[1], 1) & (x[0] < 0.6))
    table = fxto.from_dolfinx(box, dmesh.meshtags(box, 1, np.sort(facets), 7))
    level_set = blocks.LevelSet(table, keep_solid=7)
    cut = level_set.cut(np.ones(len(level_set.points)))
    assert cut.assemble(1 * blocks.Space(level_set).ds([7])) == pytest.approx(0.5)


def test_kept_zones_hold_whatever_the_variables():
    disc, V = {"center": (0.5, 0.5), "radius": 0.3}, blocks.Space
    for key, sign, area in (("keep_solid", 1, 0.09 * np.pi), ("keep_void", -1, 1 - 0.09 * np.pi)):
        level_set = blocks.LevelSet(fxto.Mesh(box=(1, 1), cells=(24, 24)), **{key: disc})
        found = level_set.cut(np.full(625, sign)).differentiate(1 * V(level_set).dx)
        assert found.value == pytest.approx(area, rel=5e-3)
        assert not found.gradient.any()
