import math

import numpy as np
import pytest
from cases import CELL_TYPES, irregular_mesh

from fxto.cutfem.cut import cut_mesh
from fxto.mesh.box import box_mesh
from fxto.mesh.mesh import Mesh
from fxto.mesh.reference import reference

every_cell = pytest.mark.parametrize("cell_type", CELL_TYPES)


@every_cell
def test_weights_integrate_every_quadratic_over_a_cut_corner(cell_type):
    """Dirichlet's integral: over x + y + z < t, ∫ x^i y^j z^k = t^(n + d) i! j! k! / (n + d)!."""
    cell, t = reference(cell_type), 0.7
    mesh = Mesh(cell_type, cell.vertices, np.arange(len(cell.vertices))[None])
    (weights,) = cut_mesh(mesh, cell.vertices.sum(axis=1) - t).weights * cell.weights
    for powers in cell.exponents:
        n = powers.sum() + cell.dim
        exact = t**n * math.prod(map(math.factorial, powers)) / math.factorial(n)
        assert weights @ np.prod(cell.points**powers, axis=1) == pytest.approx(exact, abs=1e-13)


@every_cell
@pytest.mark.parametrize("seed", range(5))
def test_solid_and_void_add_up_to_each_cell(cell_type, seed):
    mesh, random = irregular_mesh(cell_type), np.random.default_rng(seed)
    level_set = random.normal(size=len(mesh.points)) * 10 ** random.uniform(-9, 0, len(mesh.points))
    total = np.zeros((len(mesh.cells), len(mesh.reference.weights)))
    for cut in (cut_mesh(mesh, level_set), cut_mesh(mesh, -level_set)):
        np.add.at(total, cut.cell, cut.weights)
    np.testing.assert_allclose(total, 1, atol=1e-10)


@every_cell
def test_weight_derivatives_match_finite_differences(cell_type):
    mesh, random = irregular_mesh(cell_type), np.random.default_rng(0)
    level_set, direction = random.normal(size=(2, len(mesh.points)))
    cut = cut_mesh(mesh, level_set)
    factors = random.normal(size=cut.weights[:].shape)
    ahead, behind = (
        np.sum(factors * cut_mesh(mesh, level_set + e * direction).weights) for e in (1e-7, -1e-7)
    )
    gradient = cut.gradient(cut.cut_pieces, factors[cut.cut_pieces])
    assert gradient @ direction == pytest.approx((ahead - behind) / 2e-7, rel=1e-5)


def test_opposite_solid_corners_of_a_cell_are_two_pieces():
    assert len(cut_mesh(box_mesh((1, 1), (1, 1)), np.array([1.0, -1, -1, 1])).cell) == 2


@every_cell
def test_a_level_set_that_is_zero_at_nodes_cuts_exactly(cell_type):
    mesh = irregular_mesh(cell_type, jitter=0)
    cut = cut_mesh(mesh, mesh.points[:, 0] - 1)
    assert cut.fraction @ mesh.volumes[cut.cell] == pytest.approx(mesh.volumes.sum() / 2)
    assert np.isfinite(cut.gradient(cut.cut_pieces, cut.weights[cut.cut_pieces])).all()
