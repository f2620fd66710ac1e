"""Assembly of forms of one degree on one cut. All methods are collective."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fxto.blocks.integrals import Integrals
from fxto.blocks.measures import Kind, Where
from fxto.cutfem.bodies import label_bodies
from fxto.cutfem.ghost_patch import ghost_patch
from fxto.cutfem.interface_patch import InterfacePatch, interface_patch
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data, Patch, cell_patch, facet_patch
from fxto.cutfem.pattern import Pattern, add_matrices, make_pattern
from fxto.cutfem.space import make_space
from fxto.errors import RunError
from fxto.runtime.chunks import chunks

_ENTRIES = 2**23  # of element matrices, which are in memory together


class Assembler:
    """The unknowns of a cut, and the patch of each place."""

    def __init__(self, cut: NestedCut) -> None:
        self.cut, self.subdomain = cut, cut.subcells.subdomain
        self.space = make_space(self.subdomain, cut)
        self.pieces = cell_patch(self.subdomain, self.space, cut)
        self.size: int = self.subdomain.comm.allreduce(self.space.owned)
        self._patches: dict[Where, Patch] = {}
        self._patterns: dict[Where, Pattern] = {}

    def scalar(self, form: Integrals, data: Data) -> float:
        local = sum(self._patch(at).integral(it, data) for at, it in form.kernels.items())
        return self._finite(local)

    def vector(self, form: Integrals, data: Data, width: int) -> np.ndarray:
        """(owned unknowns, width)"""
        total = np.zeros((self.space.owned, width))
        for at, kernel in form.kernels.items():
            total += self._patch(at).vector(kernel, data)
        self._finite(total.sum())
        return total

    def rows(self, form: Integrals, data: Data) -> sparse.csr_array:
        """The owned rows of a matrix, with global column numbers."""
        tall, wide = (width_of(it) for it in form.form.arguments())
        shape, side = (self.space.owned * tall, self.size * wide), max(tall, wide)
        total = sparse.csr_array(shape)
        for at, kernel in form.kernels.items():
            patch = self._patch(at)
            if at not in self._patterns:
                self._patterns[at] = make_pattern(self.space, patch.unknowns)
            pattern, nodes = self._patterns[at], patch.unknowns.shape[1]
            blocks = np.zeros((len(pattern.columns), side, side))
            for some in chunks(np.arange(len(patch.cell)), _ENTRIES // (nodes * side) ** 2 + 1):
                matrices = patch[some].tensors(kernel, data)
                if tall != wide:  # a pattern has square blocks
                    padding = (0, 0), (0, 0), (0, side - tall), (0, 0), (0, side - wide)
                    matrices = np.pad(matrices.reshape(-1, nodes, tall, nodes, wide), padding)
                square = matrices.reshape(-1, nodes * side, nodes * side)
                add_matrices(blocks, pattern.slots[some], square)
            entries = blocks[:, :tall, :wide], self.space.number[pattern.columns], pattern.start
            matrix = sparse.bsr_array(entries, shape=shape, blocksize=(tall, wide))
            total = total + matrix.sorted_indices().tocsr()
        self._finite(total.data.sum())
        return total

    def shape_gradient(self, form: Integrals, data: Data) -> np.ndarray:
        """∂J/∂φ at the owned nodes, with all fields held fixed."""
        total = np.zeros(self.subdomain.owned_nodes)
        for at, kernels in form.by_shape.items():
            if isinstance(patch := self._patch(at), InterfacePatch):
                total += patch.moved_gradient(kernels[0], kernels[1], data)
            else:
                total += patch.shape_gradient(kernels[0], data)
        self._finite(total.sum())
        return total

    def untouched(self, touched: np.ndarray) -> np.ndarray:
        """Mark the owned unknowns of the connected bodies that have none in a mask."""
        found = self.subdomain.comm.allgather(np.unique(self._body[touched]))
        return ~np.isin(self._body, np.concatenate(found))

    @cached_property
    def _body(self) -> np.ndarray:
        """(owned unknowns,)"""
        of_piece, body = label_bodies(self.subdomain, self.cut, self.space), self.space.number * 0
        body[self.pieces.unknowns] = of_piece[self.pieces.piece, None]
        return body[: self.space.owned]

    @cached_property
    def _interface(self) -> Patch:
        return interface_patch(self.pieces)

    def _patch(self, at: Where) -> Patch:
        if at not in self._patches:
            if at.facets is not None:
                patch = facet_patch(self.pieces, at.facets)
            elif at.kind is Kind.dS:
                patch = ghost_patch(self.pieces)
            else:
                patch = self._interface if at.kind is Kind.dgamma else self.pieces
            self._patches[at] = patch if at.cells is None else patch[at.cells[patch.cell]]
        return self._patches[at]

    def _finite(self, local: float) -> float:
        """The sum over the ranks."""
        if not np.isfinite(total := self.subdomain.comm.allreduce(local)):
            raise RunError(
                "a form or its derivative is not finite; check it for a division by zero, or a "
                "root or logarithm of a number that is not positive, anywhere in a cut cell"
            )
        return float(total)


def width_of(function: Any) -> int:
    """The number of components of a field, or of a test or trial function."""
    return math.prod(function.ufl_shape)
