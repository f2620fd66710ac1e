"""The elastic problem on one design: its unknowns, where each term acts, and its loads."""

from functools import cached_property

import numpy as np

from fxto.geometry.cut import Cut
from fxto.xfem.bodies import label_bodies, loose_pieces
from fxto.xfem.bricks import work_by_weights
from fxto.xfem.enrichment import enrich
from fxto.xfem.model import Model
from fxto.xfem.patch import Data, cell_patch, facet_patch


class System:
    """Unknowns and patches on a cut.

    A loose island rests on weak springs alone. It feels neither supports nor body loads, so that
    it cannot change the response of the part.
    """

    def __init__(self, model: Model, cut: Cut, weigh_specks: bool = True) -> None:
        """Without `weigh_specks`, a body counts as held however small it is, which is quicker."""
        self.model, self.cut = model, cut
        subdomain = model.subdomain
        self.enrichment = enrich(subdomain, cut)
        self.size: int = subdomain.comm.allreduce(self.enrichment.owned) * subdomain.dim
        self.pieces = cell_patch(subdomain, self.enrichment, cut)
        self.body = label_bodies(subdomain, cut, self.enrichment)

        supported = facet_patch(self.pieces, model.supported)
        mine = supported[subdomain.owns[supported.cell]]
        restraints = model.restraint[mine.facet]
        self.loose = loose_pieces(subdomain, cut, self.body, mine.piece, restraints, weigh_specks)
        loose = self.loose[self.pieces.piece]
        self.solid = self.pieces[~loose] if loose.any() else self.pieces
        self.supported = supported[~self.loose[supported.piece]]
        self.loaded = facet_patch(self.pieces, model.loaded)

    @cached_property
    def held(self) -> np.ndarray:
        """(owned unknowns,) bool: the unknown belongs to solid that the supports hold."""
        owned = self.enrichment.owned
        return np.bincount(self.solid.unknowns.ravel(), minlength=owned)[:owned] > 0

    def busy_nodes(self) -> np.ndarray:
        """Where this rank's work is: a node for each unknown, and one for each supported piece."""
        enrichment = self.enrichment
        supported = self.supported.unknowns[:, 0]
        return enrichment.node[np.r_[: enrichment.owned, supported[supported < enrichment.owned]]]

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
        if self.model.brick is None:
            gradient = self.pieces.shape_gradient(kernels.d_elasticity, data)
        else:
            parts, layout = self.pieces.moving, data["C"]
            arrays = (
                parts.unknowns,
                layout.stiffness,
                layout.entry[parts.cell],
                data["u"],
                data["z"],
            )
            by_weights = work_by_weights(self.model.brick, *arrays)
            gradient = self.cut.gradient(parts.part, by_weights)[: self.model.subdomain.owned_nodes]
        gradient += self.supported.shape_gradient(kernels.d_supports, data)
        if self.model.has_body_load:
            gradient -= self.solid.shape_gradient(kernels.d_body_load, data)
        return gradient
