"""The stiffness matrices of one design. What does not depend on the layout is done once."""

import copy
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from fxto.cutfem.ghost_facets import penalized_facets
from fxto.cutfem.kernels import Kernel
from fxto.cutfem.patch import Patch
from fxto.cutfem.pattern import Pattern, add_matrices, make_pattern, multiply
from fxto.physics.forms import voigt_index
from fxto.physics.materials import Layout
from fxto.physics.system import System

Nitsche = Callable[[dict[str, np.ndarray], Layout], tuple[np.ndarray, np.ndarray]]
"""From a set of supports and a layout to the supported pieces, and their element matrices."""


class Matrices:
    """A layout's matrix is its own blocks plus the ghost penalty, which all layouts share."""

    def __init__(self, system: System, nitsche: Nitsche | None = None) -> None:
        """`nitsche` takes the place of the form's own kernel, which goes facet by facet."""
        self._nitsche = nitsche
        self.system, model, pieces = system, system.model, system.pieces
        self.support_data = model.support_data[0]
        self.pattern = make_pattern(system.space, pieces.unknowns)
        self._wide, self._ghost = _ghost_penalty(system)
        self._products, self._product_of = _gradient_products(system)

        loose = np.flatnonzero(system.loose[pieces.piece])
        springs = pieces[loose].tensors(model.kernels.spring, {})
        factor = model.settings.spring * model.modulus[pieces.cell[loose]]
        diagonal = self.pattern.scalars(loose, springs, np.arange(len(loose)), factor)
        self._sprung = np.flatnonzero(diagonal)
        self._springs = diagonal[self._sprung, None, None] * np.eye(model.subdomain.dim)

    @cached_property
    def _support_slots(self) -> np.ndarray:
        system, supported = self.system, self.system.supported
        order = system.space.element.reordered(system.model.supported.order[supported.facet])
        row = np.searchsorted(system.pieces.piece, supported.piece)[:, None, None]
        return self.pattern.slots[row, order[:, :, None], order[:, None, :]]

    def for_supports(self, support_data: dict[str, np.ndarray]) -> "Matrices":
        """The matrices with another set of supports. They share all else."""
        other = copy.copy(self)
        other.support_data = support_data
        return other

    def blocks(self, layout: Layout) -> np.ndarray:
        """(slots, dim, dim): elasticity, Nitsche's terms and springs."""
        return self._assemble(self._products, layout, on_supports=layout)

    def surrogate(self, fill: float) -> np.ndarray:
        """Blocks of a definite matrix that is close to that of every layout, to precondition it.

        It has the mean tensor, and only the penalty on supports. A `fill` of stiffness in the whole
        of each cut cell replaces the ghost penalty, whose wide stencil is costly to factorize.
        """
        pieces, mean = self.system.pieces, self.system.model.materials.mean()
        kernel = self.system.model.kernels.gradient_products
        cut = np.flatnonzero(self.system.cut.partial[pieces.piece])
        whole, whole_of = _whole_products(kernel, pieces[cut])
        products = self._products.copy()
        products[self._product_of[cut]] += (fill * whole)[whole_of]
        return self._assemble(products, mean, on_supports=Layout(0 * mean.stiffness, mean.entry))

    def apply(self, blocks: np.ndarray, x: np.ndarray) -> np.ndarray:
        """K x, both (owned unknowns, dim)."""
        x = self.system.space.halo.extend(x)
        return multiply(self.pattern, blocks, self._wide, self._ghost, x)

    def rows(self, blocks: np.ndarray, ghost_penalty: bool = True) -> sparse.csr_array:
        """The owned rows with global column numbers, as PETSc takes them."""
        number, dim = self.system.space.number.astype(np.int32), blocks.shape[1]
        shape = (self.system.space.owned * dim, self.system.size)

        def compressed(pattern: Pattern, values: np.ndarray) -> sparse.csr_array:
            index = (number[pattern.columns], pattern.start.astype(np.int32))
            matrix = sparse.bsr_array((values, *index), shape=shape, blocksize=(dim, dim))
            return matrix.sorted_indices().tocsr()

        if not ghost_penalty:
            return compressed(self.pattern, blocks)
        ghost = compressed(self._wide, self._ghost[:, None, None] * np.eye(dim))
        return compressed(self.pattern, blocks) + ghost

    def terms(self, blocks: np.ndarray) -> tuple[sparse.bsr_array, sparse.csr_array]:
        """On one rank: the matrix as its blocks, and the ghost penalty of each component."""

        def index(pattern: Pattern) -> tuple[np.ndarray, np.ndarray]:
            return pattern.columns.astype(np.int32), pattern.start.astype(np.int32)

        size, count = self.system.size, self.system.space.owned
        return (
            sparse.bsr_array((blocks, *index(self.pattern)), (size, size)),
            sparse.csr_array((self._ghost, *index(self._wide)), (count, count)),
        )

    def _assemble(self, products: np.ndarray, layout: Layout, on_supports: Layout) -> np.ndarray:
        system, model = self.system, self.system.model
        entry = layout.entry[system.pieces.cell]
        tensors = layout.stiffness, entry, voigt_index(model.subdomain.dim)
        blocks = self.pattern.contracted(products, self._product_of, *tensors)
        if self._nitsche:
            pieces, nitsche = self._nitsche(self.support_data, on_supports)
            slots = self.pattern.slots[np.searchsorted(system.pieces.piece, pieces)]
        else:
            data, slots = {"C": on_supports, **self.support_data}, self._support_slots
            nitsche = system.supported.tensors(model.kernels.nitsche, data)
        add_matrices(blocks, slots, nitsche)
        blocks[self._sprung] += self._springs
        return blocks


def _gradient_products(system: System) -> tuple[np.ndarray, np.ndarray]:
    """Matrices G (n, dim, dim, vertices, vertices), and the one that each piece has."""
    pieces, kernel = system.pieces, system.model.kernels.gradient_products
    partial = system.cut.partial[pieces.piece]
    whole, whole_of = _whole_products(kernel, pieces[~partial])
    product_of = np.empty(len(partial), dtype=np.int64)
    product_of[~partial], product_of[partial] = whole_of, len(whole) + np.arange(partial.sum())

    parts = pieces[partial]
    weights = system.cut.weights[parts.piece]
    first, _ = _distinct(system.model.subdomain.family[parts.cell])
    points = weights.shape[1]
    products = np.empty((len(whole) + len(weights), *whole.shape[1:]))
    products[: len(whole)] = whole
    if len(first) == 1:  # G is linear in the weights, so on a grid one basis serves all cuts
        corners = parts[first].corners[0]
        size = np.ptp(corners, axis=0).max()
        shape = ((corners - corners[0]) / size).round(13) + 0.0
        basis = _basis(kernel, shape.tobytes(), shape.shape[1], points) * size ** (
            shape.shape[1] - 2
        )
        flat = products[len(whole) :].reshape(len(weights), -1)
        np.matmul(weights, basis.reshape(points, -1), out=flat)
    else:
        products[len(whole) :] = _tabulate(kernel, parts.corners, weights)
    return products, product_of


def _whole_products(kernel: Kernel, pieces: Patch) -> tuple[np.ndarray, np.ndarray]:
    """The same for the pieces' whole cells, of which translates share one matrix."""
    first, index = _distinct(pieces.subdomain.family[pieces.cell])
    ones = np.ones((len(first), len(pieces.cut.reference.weights)))
    return _tabulate(kernel, pieces[first].corners, ones), index


@lru_cache(maxsize=4)  # the submodels of a grid all have one shape
def _basis(kernel: Kernel, corners: bytes, dim: int, points: int) -> np.ndarray:
    """Give G for a unit weight at each point of a cell with these corners."""
    cell = np.frombuffer(corners).reshape(1, -1, dim)
    return _tabulate(kernel, cell.repeat(points, axis=0), np.eye(points))


def _tabulate(kernel: Kernel, corners: np.ndarray, weights: np.ndarray) -> np.ndarray:
    dim = corners.shape[2]
    matrices, nodes = kernel(corners, {"w": weights}), kernel.shape[0] // dim
    return matrices.reshape(-1, nodes, dim, nodes, dim).transpose(0, 2, 4, 1, 3)


def _ghost_penalty(system: System) -> tuple[Pattern, np.ndarray]:
    model, space = system.model, system.space
    subdomain, interior = model.subdomain, model.subdomain.interior
    facet, cells, unknowns = penalized_facets(subdomain, system.cut, space)
    first, matrix_of = _distinct(interior.family[facet])
    corners = space.corners(unknowns[first].reshape(len(first), 2, len(space.element.points)))
    corners = corners.reshape(len(first), 2 * corners.shape[2], subdomain.dim)
    matrices = model.kernels.ghost_penalty(corners, {"h": subdomain.cell_size[cells[first]]})
    factor = model.ghost_factor(cells)
    pattern = make_pattern(space, unknowns)
    return pattern, pattern.scalars(np.arange(len(facet)), matrices, matrix_of, factor)


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A place of each distinct key, and each key's rank among them. Keys are small integers."""
    place = np.full(keys.max(initial=0) + 1, -1)
    place[keys] = np.arange(len(keys))
    return place[place >= 0], (np.cumsum(place >= 0) - 1)[keys]
