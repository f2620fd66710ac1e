"""Integration of any form over the facets on which the ghost penalty acts."""

from functools import cached_property

import numpy as np

from fxto.cutfem.cut import Cut
from fxto.cutfem.ghost_facets import penalized_facets
from fxto.cutfem.kernels import AnyKernel
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data, Patch


class GhostPatch(Patch):
    """Each part is a whole facet, with two cells and the unknowns of a piece in either."""

    @cached_property
    def corners(self) -> np.ndarray:
        sides = np.split(self.unknowns, 2, axis=1)
        return np.concatenate([self.space.corners(side) for side in sides], axis=1)

    def integral(self, kernel: AnyKernel, data: Data) -> float:
        return float(self.tensors(kernel, data) @ self.subdomain.owns[self.cell[:, 0]])


def ghost_patch(cells: Patch) -> GhostPatch:
    """Those facets of the cells that have an owned node."""
    subdomain, space, cut = cells.subdomain, cells.space, cells.cut
    assert isinstance(cut, Cut | NestedCut)
    facet, pairs, unknowns = penalized_facets(subdomain, cut, space)
    return GhostPatch(subdomain, space, cut, facet, facet, pairs, unknowns)
