"""Reference cells: facets, symmetries, splits into simplices, and the fixed quadrature points."""

import itertools
from dataclasses import dataclass
from functools import cache

import basix
import numpy as np

from fxto.mesh.shape_functions import shape_functions
from fxto.runtime.chunks import in_chunks

_ROUNDING = 1e-14  # of a cell's size
_NEWTON_STEPS = 5  # one is enough on an affine cell
# By degree. Up to 2, all weights on a simplex are positive; beyond that, none is near zero.
_INWARDS = {1: 0.68, 2: 0.77, 3: 0.85, 4: 0.9}
SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}
BOX = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}


@dataclass(frozen=True)
class Reference:
    """One cell type, in Basix's numbering."""

    name: str
    vertices: np.ndarray  # (vertices, dim)
    facets: np.ndarray  # (facets, vertices of a facet)
    degree: int  # of the elements whose products the points integrate
    points: np.ndarray  # (points, dim): they determine a polynomial of twice that degree
    weights: np.ndarray  # (points,): the rule for the whole cell
    exponents: np.ndarray  # (points, dim): the monomials that span those polynomials
    lagrange: np.ndarray  # (monomials, points): column q holds L_q, which is 1 at point q alone
    centred: np.ndarray  # the same in monomials of 2x − 1, which lose far less to rounding

    @property
    def dim(self) -> int:
        return self.vertices.shape[1]

    @property
    def is_simplex(self) -> bool:
        return len(self.vertices) == self.dim + 1

    def lagrange_at(self, points: np.ndarray) -> np.ndarray:
        """(n, points): evaluate every L_q at some reference coordinates."""
        return _centred_monomials(points, self.exponents) @ self.centred

    @property
    def edges(self) -> np.ndarray:
        """(edges, 2): their vertices."""
        return np.array(basix.topology(getattr(basix.CellType, self.name))[1])

    @property
    def facet(self) -> "Reference":
        return reference((SIMPLEX if self.is_simplex else BOX)[self.dim - 1], self.degree)


@cache
def reference(name: str, degree: int = 1) -> Reference:
    cell = getattr(basix.CellType, name)
    vertices = np.array(basix.geometry(cell))
    dim = vertices.shape[1]
    exponents = np.array(list(itertools.product(range(2 * degree + 1), repeat=dim)))
    gauss_points, gauss_weights = basix.make_quadrature(cell, 4 * degree + 1)
    if name in BOX.values():
        points = gauss_points
    else:  # an even lattice, drawn inwards
        exponents = exponents[exponents.sum(axis=1) <= 2 * degree]
        centre = vertices.mean(axis=0)
        points = centre + _INWARDS[degree] * (exponents / (2 * degree) - centre)
    lagrange = np.linalg.inv(np.prod(points[:, None] ** exponents, axis=2))
    centred = np.linalg.inv(_centred_monomials(points, exponents))
    weights = np.array(gauss_weights)
    if name not in BOX.values():
        weights = gauss_weights @ _centred_monomials(gauss_points, exponents) @ centred
    facets = np.array(basix.topology(cell)[dim - 1])
    rule = np.array(points), weights, exponents, lagrange, centred
    return Reference(name, vertices, facets, degree, *rule)


def _centred_monomials(points: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.prod((2 * points[:, None] - 1) ** exponents, axis=2)


def shape_values(cell: Reference, points: np.ndarray) -> np.ndarray:
    """The vertex shape functions: (points, vertices)."""
    return shape_functions(cell.name, 1).values(points)


def shape_gradients(cell: Reference, points: np.ndarray) -> np.ndarray:
    """Reference gradients of the vertex shape functions: (points, vertices, dim)."""
    return shape_functions(cell.name, 1).gradients(points)


def reference_coordinates(cell: Reference, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Of one point in each of some cells or facets (n, vertices, dim), by Newton's method."""
    local = np.tile(cell.vertices.mean(axis=0), (len(points), 1))
    corners, points = corners - corners[:, :1], points - corners[:, 0]
    rounding = _ROUNDING * np.abs(corners).max(axis=(1, 2), initial=0)[:, None]
    for _ in range(_NEWTON_STEPS if len(points) else 0):
        gap = points - np.einsum("nv,nvi->ni", shape_values(cell, local), corners)
        if (np.abs(gap) <= rounding).all():  # as after one step, in affine cells
            break
        jacobian = corners.swapaxes(1, 2) @ shape_gradients(cell, local)
        local = local + np.einsum("nki,ni->nk", inverses(jacobian), gap)
    return local


def inverses(jacobians: np.ndarray) -> np.ndarray:
    """A facet has none, nor has a collapsed cell on its collapsed edge."""
    square = jacobians.shape[1] == jacobians.shape[2]
    if (
        square
        and (
            np.abs(np.linalg.det(jacobians)) > 1e-6 * np.prod(np.linalg.norm(jacobians, axis=1), 1)
        ).all()
    ):
        return np.linalg.inv(jacobians)
    return np.linalg.pinv(jacobians)


@cache
def symmetries(name: str) -> np.ndarray:
    """All renumberings of the vertices that describe the same cell, mirror images included."""
    cell = reference(name)
    if cell.is_simplex:
        return np.array(list(itertools.permutations(range(cell.dim + 1))))
    corners = cell.vertices.astype(int)
    return np.array(
        [
            (corners[:, axes] ^ flip) @ 2 ** np.arange(cell.dim)
            for axes in itertools.permutations(range(cell.dim))
            for flip in corners
        ]
    )


def facing(cell: Reference, nodes: np.ndarray, facet_nodes: np.ndarray) -> np.ndarray:
    """Orders of each cell's `nodes` that make `facet_nodes`, as they stand, its facet 0.

    Facet kernels then need no facet numbers or quadrature permutations.
    """
    group = symmetries(cell.name)
    radix = len(cell.vertices) ** np.arange(cell.facets.shape[1])
    lookup = np.zeros(len(cell.vertices) * radix[-1], dtype=int)
    lookup[group[:, cell.facets[0]] @ radix] = np.arange(len(group))
    positions = np.argmax(facet_nodes[:, :, None] == nodes[:, None, :], axis=2)
    return group[lookup[positions @ radix]]


def split_into_simplices(cell: Reference, numbers: np.ndarray) -> np.ndarray:
    """Local vertices (cells, simplices, dim + 1) of a split on which neighbours agree.

    A cell, and each of its faces, is a cone from its vertex of lowest global number in `numbers`
    (cells, vertices). The vertices of each simplex are sorted by that number too.
    """
    if (
        len(numbers)
        and in_chunks(lambda n: (n - n[:, :1] == numbers[0] - numbers[0, 0]).all(1), numbers).all()
    ):
        return np.repeat(_split(cell, numbers[:1]), len(numbers), axis=0)  # as on a box
    return in_chunks(lambda some: _split(cell, some), numbers)


def _split(cell: Reference, numbers: np.ndarray) -> np.ndarray:
    local = np.broadcast_to(np.arange(len(cell.vertices), dtype=np.int8), numbers.shape)
    rows = np.arange(len(numbers))[:, None]
    if cell.is_simplex:
        simplices = local[:, None, :]
    else:
        apex = numbers.argmin(axis=1)
        far = np.array([[f for f in cell.facets if v not in f] for v in range(2**cell.dim)])[apex]
        bases = [
            face[rows[:, :, None], _split(cell.facet, numbers[rows, face])]
            for face in far.transpose(1, 0, 2)
        ]
        base = np.concatenate(bases, axis=1)
        tips = np.broadcast_to(apex[:, None, None], (*base.shape[:2], 1))
        simplices = np.concatenate([tips, base], axis=2)
    order = np.argsort(numbers[rows[:, :, None], simplices], axis=2)
    return np.take_along_axis(simplices, order, axis=2).astype(np.int8)
