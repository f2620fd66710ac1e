"""Cells that both the envelope and the level set cut."""

import numpy as np
import pytest
from grids import SIDES, box, grid_of, rotation

from fxto.cutfem.cut import cut_mesh

both_dimensions = pytest.mark.parametrize("dim", [2, 3])


@both_dimensions
@pytest.mark.parametrize("seed", range(4))
def test_a_tilted_box_and_a_slice_of_it_have_their_exact_moments(dim, seed):
    turn, sides = rotation(dim, seed), SIDES[:dim]
    grid = grid_of(box(dim, turn), 0.25)
    assert grid.volumes.sum() == pytest.approx(sides.prod(), rel=1e-8)
    assert grid.volumes @ grid.midpoints == pytest.approx(sides.prod() * turn @ sides / 2, rel=1e-8)
    assert grid.boundary.area.sum() == pytest.approx(2 * np.sum(sides.prod() / sides))

    cut = cut_mesh(grid, grid.points @ turn[:, 0] - 1.3)
    places = grid.points[grid.cells[cut.cell, :1]] + grid.lattice.spacing * grid.reference.points
    x, y = (places @ turn)[..., 0], (places @ turn)[..., 1]
    weights = cut.weights * grid.reference.weights * grid.whole_volumes[0]
    assert np.sum(weights * x * y) == pytest.approx(1.3**2 / 4 * sides[2:].prod(), rel=1e-8)


@both_dimensions
@pytest.mark.parametrize("seed", range(4))
def test_solid_and_void_add_up_to_the_envelopes_share_of_each_cell(dim, seed):
    grid = grid_of(box(dim, rotation(dim, seed)), 0.3)
    level_set, total = np.random.default_rng(seed).normal(size=len(grid.points)), 0
    for cut in (cut_mesh(grid, level_set), cut_mesh(grid, -level_set)):
        assert cut.fraction.min() > -1e-9
        total += np.bincount(cut.cell, cut.fraction, len(grid.cells))
    np.testing.assert_allclose(total, grid.volumes / grid.whole_volumes, atol=1e-9)


@both_dimensions
def test_weight_derivatives_match_finite_differences(dim):
    grid, random = grid_of(box(dim, rotation(dim, 1)), 0.3), np.random.default_rng(0)
    level_set, direction = random.normal(size=(2, len(grid.points)))
    factors = random.normal(size=(len(grid.cells), len(grid.reference.weights)))
    ahead, behind, cut = (cut_mesh(grid, level_set + e * direction) for e in (1e-5, -1e-5, 0))
    change = np.sum(factors[ahead.cell] * ahead.weights) - np.sum(
        factors[behind.cell] * behind.weights
    )
    gradient = cut.gradient(cut.cut_pieces, factors[cut.cell[cut.cut_pieces]])
    assert gradient @ direction == pytest.approx(change / 2e-5, rel=2e-6)


@both_dimensions
def test_a_level_set_that_is_negative_only_outside_the_envelope_makes_no_solid(dim):
    turn = rotation(dim, 2)
    grid = grid_of(box(dim, turn), 0.25)
    level_set = grid.points @ turn[:, 1] + 0.01
    assert level_set.min() < 0
    assert not len(cut_mesh(grid, level_set).cell)
