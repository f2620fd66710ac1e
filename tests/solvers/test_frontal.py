"""The multifrontal Cholesky factors, against a dense solve."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial import KDTree

from fxto.solvers.dissection import dissected
from fxto.solvers.frontal import factorize_frontal


def springs(points, reach, seed=0):
    """Give random definite blocks and scalars that couple the points within reach."""
    rng, (count, dim) = np.random.default_rng(seed), points.shape
    blocks, scalars = np.eye(count * dim).reshape(count, dim, count, dim), np.zeros((count, count))
    for a, b in KDTree(points).query_pairs(reach):
        way, stiffness = rng.normal(size=dim), rng.uniform()
        for i, k, sign in ((a, a, 1), (b, b, 1), (a, b, -1), (b, a, -1)):
            blocks[i, :, k] += sign * np.outer(way, way)
            scalars[i, k] += sign * stiffness
    blocks = blocks.reshape(count * dim, -1)
    terms = sparse.bsr_array(blocks, blocksize=(dim, dim)), sparse.csr_array(scalars)
    return terms, blocks + np.kron(scalars, np.eye(dim))


def lattice(*counts):
    return np.argwhere(np.ones(counts)).astype(float)


CLOUDS = {
    "2D": lattice(20, 15),
    "3D": lattice(8, 7, 6),
    "scattered": np.random.default_rng(1).uniform(0, 7, (300, 3)),
    "two bodies": np.vstack([lattice(5, 5, 4), lattice(5, 5, 4) + 20]),
    "enriched": np.vstack([lattice(12, 8)] * 2),
}


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
@pytest.mark.parametrize("name", CLOUDS)
def test_the_factor_solves_for_the_free_unknowns_in_any_units(name, unit):
    points, rng = CLOUDS[name], np.random.default_rng(2)
    (blocks, scalars), dense = springs(points, 1.5)
    is_free = rng.uniform(size=len(points)) < 0.9
    rows, loads = is_free.repeat(points.shape[1]), rng.normal(size=(2, *points.shape))
    right = np.zeros((2, points.size))
    right[:, rows] = np.linalg.solve(dense[rows][:, rows], loads.reshape(2, -1)[:, rows].T).T

    factor = factorize_frontal(unit * blocks, unit * scalars, points, np.flatnonzero(is_free))
    assert factor.precondition(unit * loads).reshape(2, -1) == pytest.approx(right, abs=1e-5)


def test_a_matrix_that_is_not_definite_has_no_factor():
    points = CLOUDS["3D"]
    (blocks, scalars), _ = springs(points, 1.5)
    assert factorize_frontal(blocks, -9 * scalars, points, np.arange(len(points))) is None


def test_a_lattice_is_first_cut_across_its_longest_side():
    points = lattice(6, 15, 5)
    separators = dissected(list(springs(points, 1.8)[0]), points, np.arange(len(points)))
    assert sorted(np.concatenate([it.unknowns for it in separators])) == list(range(len(points)))
    assert points[separators[-1].unknowns, 1].tolist() == [7] * 30
