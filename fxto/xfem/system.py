"""The linear system of one design. All that does not depend on the layout is done once."""

from functools import cached_property

import numpy as np
from numba import njit

from fxto.geometry.cut import Cut
from fxto.xfem.blocks import Pattern, add_scalars, make_pattern
from fxto.xfem.enrichment import enrich
from fxto.xfem.islands import label_bodies, loose_pieces
from fxto.xfem.model import Layout, Model
from fxto.xfem.patch import Data, cell_patch, facet_patch


class System:
    """Unknowns, patches and matrices on a cut.

    A loose island rests on weak springs alone. It feels neither supports nor body loads, so that
    it cannot change the response of the part.
    """

    def __init__(self, model: Model, cut: Cut) -> None:
        self.model, self.cut = model, cut
        subdomain = model.subdomain
        self.enrichment = enrich(subdomain, cut)
        self.pieces = cell_patch(subdomain, self.enrichment, cut)
        self.body = label_bodies(subdomain, cut)

        supported = facet_patch(self.pieces, model.supported)
        mine = supported[subdomain.owns[supported.cell]]
        restraints = model.restraint[mine.cut.cell[mine.part]]
        self.loose = loose_pieces(subdomain, cut, self.body, mine.piece, restraints)
        self.solid = self.pieces[~self.loose[self.pieces.piece]]
        self.supported = supported[~self.loose[supported.piece]]
        self.loaded = facet_patch(self.pieces, model.loaded)

    def load_is_cut_off(self) -> bool:
        """Whether a loaded facet, or all of the solid, has no path to the supports."""
        counts = np.array([self.loose[self.loaded.piece].sum(), len(self.solid.piece)])
        adrift, held = self.model.subdomain.comm.allreduce(counts)
        return bool(adrift or not held)

    def matrix(self, layout: Layout) -> np.ndarray:
        """The blocks (blocks, dim, dim) that go with `pattern`."""
        pattern, supported = self.pattern, self.supported
        entry = layout.entry[self.pieces.cell]
        blocks = pattern.elasticity(*self._gradient_products, layout.stiffness, entry)
        data = {"C": layout, **self.model.support_data}
        pattern.add(blocks, self._support_slots, supported.tensors(self.model.kernels.nitsche, data))
        return blocks

    def load(self, data: Data) -> np.ndarray:
        """The right-hand side (owned unknowns, dim)."""
        kernels = self.model.kernels
        vector = self.loaded.vector(kernels.surface_load, data)
        if self.model.has_body_load:
            vector += self.solid.vector(kernels.body_load, data)
        if self.model.moves_supports:
            vector += self.supported.vector(kernels.nitsche_load, data)
        return vector

    def residual_gradient(self, data: Data) -> np.ndarray:
        """∂/∂φ of z·(K u − f). Ghost penalty and springs act on whole cells and add nothing."""
        kernels = self.model.kernels
        gradient = self.pieces.shape_gradient(kernels.d_elasticity, data)
        gradient += self.supported.shape_gradient(kernels.d_supports, data)
        if self.model.has_body_load:
            gradient -= self.solid.shape_gradient(kernels.d_body_load, data)
        return gradient

    @cached_property
    def pattern(self) -> Pattern:
        model, cut, joints = self.model, self.cut, self.model.subdomain.joints
        subdomain, settings = model.subdomain, model.settings
        on_facet = subdomain.reference.facets[0]
        joint, pair = _joined(joints.cells, joints.order, on_facet, cut.piece_at, cut.partial)
        cells = joints.cells[joint]
        unknowns = self.enrichment.of_piece[pair[:, :, None], joints.order[joint]]
        unknowns = unknowns.reshape(len(joint), 2 * subdomain.cells.shape[1])

        first, matrix_of = _distinct(joints.shape[joint])
        corners = subdomain.points[self.enrichment.node[unknowns[first]]]
        ghost = model.kernels.ghost_penalty(corners, {"h": subdomain.cell_size[cells[first]]})
        factor = settings.ghost_penalty * np.minimum(*model.modulus[cells.T])
        pieces = self.pieces.unknowns
        pattern = make_pattern(self.enrichment, pieces, unknowns, ghost, matrix_of, factor)

        loose = self.loose[self.pieces.piece]
        islands = self.pieces[loose]
        springs = islands.tensors(model.kernels.spring, {})
        factor = settings.spring * model.modulus[islands.cell]
        each = np.arange(len(factor))
        add_scalars(pattern.stabilization, pattern.slots[loose], springs, each, factor)
        return pattern

    @cached_property
    def _gradient_products(self) -> tuple[np.ndarray, np.ndarray]:
        """Matrices, and the one for each piece. Whole cells of one shape share theirs."""
        pieces, shape = self.pieces, self.model.subdomain.shape
        own = len(shape) + pieces.piece
        first, index = _distinct(np.where(self.cut.partial[pieces.piece], own, shape[pieces.cell]))
        return pieces[first].tensors(self.model.kernels.gradient_products, {}), index

    @cached_property
    def _support_slots(self) -> np.ndarray:
        supported = self.supported
        order = self.model.supported.order[supported.cut.cell[supported.part]]
        row = np.searchsorted(self.pieces.piece, supported.piece)
        return self.pattern.slots[row[:, None, None], order[:, :, None], order[:, None, :]]


def _distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A place of each distinct key, and each key's rank among them. Keys are small integers."""
    place = np.full(keys.max(initial=0) + 1, -1)
    place[keys] = np.arange(len(keys))
    return place[place >= 0], (np.cumsum(place >= 0) - 1)[keys]


@njit(cache=True)
def _joined(
    cells: np.ndarray,
    order: np.ndarray,
    on_facet: np.ndarray,
    piece_at: np.ndarray,
    partial: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Joints j and their pairs of pieces that share a solid vertex, at least one being cut."""
    joint, pair = np.empty(2 * len(cells), np.int64), np.empty((2 * len(cells), 2), np.int64)
    n = 0
    for j in range(len(cells)):
        first = n
        for v in on_facet:
            a, b = piece_at[cells[j, 0], order[j, 0, v]], piece_at[cells[j, 1], order[j, 1, v]]
            new = a >= 0 and (partial[a] or partial[b])
            for earlier in range(first, n):
                new &= pair[earlier, 0] != a or pair[earlier, 1] != b
            if new:
                joint[n], pair[n, 0], pair[n, 1] = j, a, b
                n += 1
    return joint[:n], pair[:n]
