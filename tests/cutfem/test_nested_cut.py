"""The cut on sub-cells, and the smooth level set that it is made from."""

import numpy as np
import pytest
from cases import CELL_TYPES, cantilever, irregular_mesh, stored_mesh, study_of
from grids import box, rotation, stored_grid, together
from scipy.special import factorial

from fxto.cutfem.cut import cut_mesh
from fxto.cutfem.moments import Simplices, clipped_weights
from fxto.cutfem.nested_cut import cut_nested
from fxto.cutfem.smooth import Subdivided, subdivided
from fxto.cutfem.space import make_space
from fxto.cutfem.subcells import make_subcells
from fxto.mesh.reference import reference

every_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)


def cut_at(subcells, level_set):
    return cut_nested(subcells, Subdivided(level_set, level_set))


def subcells_of(*cell_type, **tables):
    study = study_of(cantilever(*cell_type, **tables))[0]
    return make_subcells(study.domain.mesh, study.subdomain)


def integral(cut, function):
    """Over the solid, on affine cells."""
    subdomain, cell = cut.subcells.subdomain, cut.reference
    corners = subdomain.points[subdomain.cells[cut.cell]]
    axes = 1 + np.arange(cell.dim) if cell.is_simplex else 2 ** np.arange(cell.dim)
    points = corners[:, :1] + cell.points @ (corners[:, axes] - corners[:, :1])
    sums = cut.weights[:] * function(points) @ cell.weights
    return sums @ subdomain.cell_volume[cut.cell] / cell.weights.sum()


def test_a_clipped_simplex_has_the_moments_of_dirichlets_formula():
    """Where x + y + z < a, ∫ x^i y^j z^k is a^n i! j! k! / n!, with n = i + j + k + 3."""
    cell, corners = reference("hexahedron", 2), np.eye(4, 3, -1)[None]
    simplices = Simplices(corners, corners.sum(axis=2) - 0.7, np.array([1 / 6]), np.array([0]))
    weights = clipped_weights(cell, simplices, 1)[0] * cell.weights
    powers, order = cell.exponents, cell.exponents.sum(axis=1) + 3
    exact = 0.7**order * factorial(powers).prod(axis=1) / factorial(order)
    found = weights @ np.prod(cell.points[:, None] ** powers, axis=2)
    np.testing.assert_allclose(found, exact, rtol=1e-6, atol=1e-15)


@every_cell
def test_a_plane_cuts_quartics_exactly(cell_type):
    subcells = subcells_of(cell_type, (5, 3, 2)[: CELL_TYPES[cell_type][0]])
    x, y = subcells.points.T[:2]
    cut, depth = cut_at(subcells, y - 0.4 * x), 1 if subcells.subdomain.dim == 2 else 0.5
    found = integral(cut, lambda p: p[..., 0] ** 2 * p[..., 1] ** 2)
    assert found == pytest.approx(depth * 0.4**3 / 3 * 2**6 / 6, rel=1e-9)
    linear = cut_mesh(subcells.subdomain, subcells.subdomain.points[:, :2] @ [-0.4, 1])
    np.testing.assert_allclose(cut.first_order().weights, linear.weights, atol=1e-10)


@pytest.mark.parametrize("dim", [2, 3])
def test_an_envelope_and_a_level_set_bound_the_solid_together(dim, tmp_path):
    turn = rotation(dim, 3)
    faces = {"support": {"where": {"faces": [1]}}}
    faces["load"] = {"where": {"faces": [2]}, "force": np.ones(dim)}
    subcells = subcells_of(mesh=stored_grid(tmp_path, box(dim, turn), 0.3), **faces)
    cut = cut_at(subcells, subcells.points @ turn[:, 1] - 0.6)
    found = integral(cut, lambda points: (points @ turn[:, 0]) ** 4)
    assert found == pytest.approx(2**5 / 5 * 0.6 * (1 if dim == 2 else 0.5), rel=1e-10)


@pytest.mark.parametrize("by", ["level set", "envelope"])
def test_bars_on_either_side_of_a_narrow_gap_share_no_unknown(by, tmp_path):
    if by == "level set":
        subcells = subcells_of("quadrilateral", (4, 5))
        level_set = 0.01 - np.abs(subcells.points[:, 1] - 0.5)
    else:
        bars = (box(2, sides=np.array([2, 0.49]), corner=np.array([0, y])) for y in (0, 0.51))
        subcells = subcells_of(mesh=stored_grid(tmp_path, together(*bars), 0.21))
        level_set = -np.ones(len(subcells.points))
    cut = cut_at(subcells, level_set)
    space = make_space(subcells.subdomain, cut)
    heights = np.where(cut.holds, space.points[space.of_piece, 1], np.nan)
    lower = np.nanmean(heights, axis=1) < 0.5
    assert np.bincount(cut.cell).max() == 2
    assert not np.intersect1d(space.of_piece[lower], space.of_piece[~lower]).size


@every_cell
def test_subdivision_follows_a_quadratic_up_to_the_boundary(cell_type, tmp_path):
    subcells = subcells_of(cell_type, mesh=stored_mesh(tmp_path, irregular_mesh(cell_type)))

    def quadratic(points):
        return np.sum((points - 0.3) ** 2, axis=1) + points[:, 0] * points[:, 1]

    of_chords = np.sum((2, 1, 0.5) / np.array([8, 5, 3]) ** 2) / 4
    for level in (0.3, 1, 3):
        found = subdivided(subcells, quadratic(subcells.subdomain.points) - level).values
        near = subcells.cells[np.ptp(np.sign(found[subcells.cells]), axis=1) > 0]
        assert np.abs(found + level - quadratic(subcells.points))[near].max() < 0.05 * of_chords


@every_cell
def test_a_ball_three_cells_across_keeps_its_volume(cell_type):
    dim = CELL_TYPES[cell_type][0]
    mesh = {
        "box": (2,) * dim,
        "cells": (7,) * dim,
        "shape": ("box", "simplex")[CELL_TYPES[cell_type][1]],
    }
    subcells = subcells_of(cell_type, mesh=mesh)
    radius = 3 / 7
    level_set = np.sum((subcells.subdomain.points - [1.03, 0.95, 1.1][:dim]) ** 2, 1) - radius**2
    smooth = subdivided(subcells, level_set)
    exact = {2: np.pi, 3: 4 * np.pi / 3}[dim] * radius**dim
    volumes = [
        integral(cut_at(subcells, it), lambda _: 1) for it in (smooth.values, smooth.for_cutting)
    ]
    assert volumes[0] < 0.99 * exact
    assert volumes[1] == pytest.approx(exact, rel=2e-3)
