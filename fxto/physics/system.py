"""The elastic problem on one design: its unknowns, where each term acts, and its loads."""

from functools import cached_property

import numpy as np

from fxto.cutfem.bodies import label_bodies
from fxto.cutfem.cut import Cut
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.patch import Data, cell_patch, facet_patch
from fxto.cutfem.space import make_space
from fxto.physics.model import Model
from fxto.physics.rigid_motions import loose_pieces


class System[C: Cut | NestedCut]:
    """Unknowns and patches on a cut, whose degree is the model's.

    A loose island rests on weak springs alone. It feels neither supports nor body loads, so that
    it cannot change the response of the part.
    """

    def __init__(
        self, model: Model, cut: C, weigh_specks: bool = True, anchored: np.ndarray | None = None
    ) -> None:
        """Without `weigh_specks`, a body counts as held however small it is, which is quicker.

        The pieces in the mask `anchored` are held by something other than the supports.
        """
        self.model, self.cut = model, cut
        subdomain = model.subdomain
        self.space = make_space(subdomain, cut)
        self.size: int = subdomain.comm.allreduce(self.space.owned) * subdomain.dim
        self.pieces = cell_patch(subdomain, self.space, cut)
        self.body = label_bodies(subdomain, cut, self.space)

        supported = facet_patch(self.pieces, model.supported)
        mine = supported[subdomain.owns[supported.cell]]
        restraints = model.restraint[mine.facet]
        self.loose = loose_pieces(subdomain, cut, self.body, mine.piece, restraints, weigh_specks)
        if anchored is not None:
            self.loose &= ~np.isin(self.body, self.body[anchored])
        loose = self.loose[self.pieces.piece]
        self.solid = self.pieces[~loose] if loose.any() else self.pieces
        self.supported = supported[~self.loose[supported.piece]]
        self.loaded = facet_patch(self.pieces, model.loaded)

    @cached_property
    def held(self) -> np.ndarray:
        """(owned unknowns,) bool: the unknown belongs to solid that the supports hold."""
        owned = self.space.owned
        return np.bincount(self.solid.unknowns.ravel(), minlength=owned)[:owned] > 0

    def busy_nodes(self) -> np.ndarray:
        """Where this rank's work is: a node for each unknown, and one for each supported piece."""
        space = self.space
        supported = self.supported.unknowns[:, 0]
        return space.node[np.r_[: space.owned, supported[supported < space.owned]]]

    def load(self, data: Data) -> np.ndarray:
        """The right-hand side (owned unknowns, dim)."""
        kernels = self.model.kernels
        vector = self.loaded.vector(kernels.surface_load, data)
        if self.model.has_body_load:
            vector += self.solid.vector(kernels.body_load, data)
        if self.model.is_heated:
            vector += self.solid.vector(kernels.thermal_load, data)
        if self.model.imposes_strain:
            vector += self.supported.vector(kernels.nitsche_load, data)
        return vector
