"""Integration over a set of pieces: values, vectors of unknowns, and shape derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import Any

import basix.ufl
import numpy as np

from fxto.cutfem.cut import Cut, cut_cells
from fxto.cutfem.kernels import AnyKernel
from fxto.cutfem.lumping import lumped
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.nested_facets import NestedFacetCut
from fxto.cutfem.space import Space
from fxto.cutfem.surface_cut import SurfaceCut
from fxto.cutfem.symbols import Input, Place
from fxto.mesh.reference import reference
from fxto.mesh.subdomain import Facets, Subdomain
from fxto.runtime.chunks import chunks, in_chunks
from fxto.runtime.shared import add_rows

_AT_A_TIME = 100_000  # parts, whose coefficients are in memory together

Data = Mapping[str, Any]
"""Values of coefficients, by name. Each has a row for every one of its `Place`s."""


@dataclass(frozen=True)
class Patch:
    """Solid parts of cells, or of boundary facets, each with the unknowns of its piece."""

    subdomain: Subdomain
    space: Space
    cut: Cut | SurfaceCut | NestedCut | NestedFacetCut  # of the cells, or of the facets
    part: np.ndarray  # (n,): the piece in `cut`
    piece: np.ndarray  # (n,): the piece of the cell
    cell: np.ndarray  # (n,)
    unknowns: np.ndarray  # (n, nodes of the element)
    facets: Facets | None = None  # what was cut, unless that is the cells
    scale: np.ndarray | None = None  # (local cells,): the share of each that counts

    def __getitem__(self, rows: np.ndarray) -> "Patch":
        names = ("part", "piece", "cell", "unknowns")
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def corners(self) -> np.ndarray:
        return self.space.corners(self.unknowns)

    def tensors(self, kernel: AnyKernel, data: Data) -> np.ndarray:
        """The element tensor of each part."""
        if not len(self.cell):
            return np.zeros((0, *kernel.shape))
        if len(self.cell) > _AT_A_TIME:
            rows = np.arange(len(self.cell))
            return in_chunks(lambda some: self[some].tensors(kernel, data), rows)
        return kernel(self.corners, {it.name: self._rows(it, data) for it in kernel.inputs})

    def integral(self, kernel: AnyKernel, data: Data) -> float:
        """This rank's share of a functional."""
        return float(self.tensors(kernel, data) @ self.subdomain.owns[self.cell])

    def vector(self, kernel: AnyKernel, data: Data) -> np.ndarray:
        """(owned unknowns, components): a linear form."""
        width, rows = kernel.shape[0] // self.unknowns.shape[1], np.arange(len(self.cell))
        total = np.zeros((len(self.space.node), width))
        for parts in [self] if len(rows) <= _AT_A_TIME else (self[some] for some in chunks(rows)):
            tensors = parts.tensors(kernel, data).reshape(-1, width)
            add_rows(total, parts.unknowns.ravel(), tensors)
        return total[: self.space.owned]

    def shape_gradient(self, kernel: AnyKernel, *terms: Data) -> np.ndarray:
        """Give ∂J/∂φ at the owned nodes, from the kernel of ∂J/∂w and the data of J's terms.

        On a smooth solid it is collective, and several terms cost little more than one.
        """
        cut, parts = self.cut, self.moving
        if not len(parts.cell) and isinstance(cut, Cut | SurfaceCut):
            return np.zeros(self.subdomain.owned_nodes)
        local = reduce(np.add, (parts.tensors(kernel, data) for data in terms))
        if self.scale is not None:
            local = local * self.scale[parts.cell, None]
        if cut.reference.dim < self.subdomain.dim:
            local = local @ _facet_carrier(self.subdomain.reference.name, cut.reference.degree).T
        if self.facets is not None:
            local = lumped(self.facets.lumping, parts.facet, local, back=True)
        return cut.gradient(parts.part, local)[: self.subdomain.owned_nodes]

    @property
    def facet(self) -> np.ndarray:
        """(n,): the place of each part's facet in `facets`."""
        return self.cut.cell[self.part]

    @cached_property
    def cut_weights(self) -> np.ndarray:
        """(n, points of the cut's reference): the facets' fitted weights, lumped where need be."""
        assert self.facets is not None
        return lumped(self.facets.lumping, self.facet, self.cut.weights[self.part])

    @cached_property
    def _facet_weights(self) -> np.ndarray:
        weights = self.cut_weights
        if self.cut.reference.dim < self.subdomain.dim:
            weights = weights @ _facet_carrier(
                self.subdomain.reference.name, self.cut.reference.degree
            )
        return weights

    @cached_property
    def moving(self) -> "Patch":
        """The parts that the interface runs through."""
        return self[self.cut.crossed[self.part]]

    def _rows(self, wanted: Input, data: Data) -> np.ndarray:
        match wanted.place:
            case Place.UNKNOWNS:
                return data[wanted.name].take(self.unknowns, axis=0)
            case Place.CELLS:
                return data[wanted.name][self.cell]
            case Place.FACETS:
                return data[wanted.name][self.facet]
            case Place.WEIGHTS:
                weights = self.cut.weights[self.part]
                return weights if self.scale is None else weights * self.scale[self.cell, None]
            case Place.FACET_WEIGHTS:
                return self._facet_weights
            case Place.NORMALS:
                assert self.facets is not None
                return self.facets.normal[self.facet]
            case Place.CELL_SIZES:
                return self.subdomain.cell_size[self.cell]


def cell_patch(subdomain: Subdomain, space: Space, cut: Cut | NestedCut) -> Patch:
    """The pieces of the cells that have an owned node."""
    if subdomain.near.all():  # as on one rank, where the arrays need no copies
        piece: np.ndarray = np.arange(len(cut.cell))
        return Patch(subdomain, space, cut, piece, piece, cut.cell, space.of_piece)
    piece = np.flatnonzero(subdomain.near[cut.cell])
    return Patch(
        subdomain,
        space,
        cut,
        piece,
        piece,
        cut.cell[piece],
        space.of_piece.take(piece, axis=0),
    )


def facet_patch(cells: Patch, facets: Facets) -> Patch:
    """The solid parts of some boundary facets."""
    subdomain, whole = cells.subdomain, cells.cut
    assert isinstance(whole, Cut | NestedCut)
    cut: Cut | SurfaceCut | NestedFacetCut
    if isinstance(whole, NestedCut):
        cut = NestedFacetCut(whole, facets)
        piece = cut.piece
    elif facets.shards is not None:
        cut = SurfaceCut(whole, facets, subdomain.cell_volume)
        piece = cut.piece
    else:
        cut = cut_cells(subdomain.reference.facet, facets.nodes, facets.split, whole.level_set)
        solid = np.argmax(cut.piece_at[cut.cell] == np.arange(len(cut.cell))[:, None], axis=1)
        vertex = facets.order[cut.cell, subdomain.reference.facets[0][solid]]
        piece = whole.piece_at[facets.cell[cut.cell], vertex]
    unknowns = cells.space.of_piece[
        piece[:, None], cells.space.element.reordered(facets.order[cut.cell])
    ]
    part, cell = np.arange(len(piece)), facets.cell[cut.cell]
    return Patch(subdomain, cells.space, cut, part, piece, cell, unknowns, facets)


@cache
def _facet_carrier(cell_type: str, degree: int) -> np.ndarray:
    """From values at the points of facet 0 to a polynomial on the cell that takes them."""
    cell = reference(cell_type, degree)
    corners = cell.vertices[cell.facets[0]]
    points = corners[0] + cell.facet.points @ (corners[1 : cell.dim] - corners[0])
    carrier = basix.ufl.element("P", cell_type, 2 * degree)
    return np.linalg.pinv(carrier.tabulate(0, points)[0]).T
