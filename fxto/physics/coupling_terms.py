"""The couplings on the unknowns of one design: what they measure, and the forces that they exert.

Each held motion, and each one that is left to inertia relief, has a *measure* m(u) that must vanish
and a force λ that sees to it. The part then feels −λ times the measure's own pattern, or in a bore
a pin's pressure with the same resultants.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from fxto.cutfem.patch import Data
from fxto.physics.couplings import Carried
from fxto.physics.freedom import Freedom
from fxto.physics.rigid_motions import Frame
from fxto.physics.system import System

Patterns = list[np.ndarray]
"""For each joint that acts, the traction (facets, dim, m) of each of its unit forces."""


class PadTerms:
    """Between displacements (owned unknowns, dim) and the pads. Collective."""

    def __init__(self, system: System) -> None:
        model, owned = system.model, system.space.owned
        self.system, self._couplings, self._rows = system, model.couplings, model.pad_rows
        index, dim = model.loaded.index, model.subdomain.dim
        on_pads = np.isin(index, np.concatenate([index[:0], *self._rows]))
        patch = system.loaded[on_pads[system.loaded.facet]]
        along_x = {"traction": np.tile(np.eye(dim)[0], (len(index), 1)), "pressure": 0.0 * index}
        shapes = patch.tensors(model.kernels.surface_load, along_x)[:, ::dim]
        at = index[patch.facet].repeat(shapes.shape[1]), patch.unknowns.ravel()
        size = model.loaded_count, len(system.space.node)
        self._integrals = sparse.csr_array((shapes.ravel(), at), size)[:, :owned]

    def integrals(self, u: np.ndarray) -> list[np.ndarray]:
        """Give ∫ u (facets, dim) over the facets of each pad."""
        found = self.system.model.subdomain.comm.allreduce(self._integrals @ u)
        return [found[rows] for rows in self._rows]

    def load(self, tractions: list[np.ndarray]) -> np.ndarray:
        """Give the load of a traction on each pad."""
        return self._integrals.T @ self.system.model.on_pads(tractions)

    def no_tractions(self) -> list[np.ndarray]:
        return [np.zeros(cover.centre.shape) for cover in self._couplings.covers]

    def point_momentum(self, u: np.ndarray) -> np.ndarray:
        """Multiply by the mass matrix of the point masses."""
        integrals, tractions = self.integrals(u), self.no_tractions()
        for it in self._couplings.masses:
            pattern = self._couplings.pads[it.pad].even @ it.moving.T
            tractions[it.pad] += it.mass * pattern @ np.tensordot(integrals[it.pad], pattern)
        return self.load(tractions)


class CouplingTerms(PadTerms):
    """For one set of supports. The joints' measures come first. Collective."""

    def __init__(self, system: System, freedom: Freedom) -> None:
        super().__init__(system)
        self.freedom, self.frame = freedom, Frame.of(system.model.domain.mesh)
        joints, flying = freedom.joints, freedom.flying.shape[1]
        self.even = [self._couplings.pads[it.pad].even @ it.held for it in joints]
        self._ends = np.cumsum([it.held.shape[1] for it in joints], dtype=int)
        self.count = flying + sum(it.held.shape[1] for it in joints)
        compliances = (it.compliance for it in joints)
        self.compliance = block_diag(*compliances, np.zeros((flying, flying)))
        self.unheld = self.at_owned(freedom.unheld)
        self._inertia = np.zeros((flying, system.space.owned, system.model.subdomain.dim))
        for row, motion in zip(self._inertia, freedom.flying.T, strict=True):
            row += self._momentum(motion) / self._mass

    def at_owned(self, motions: np.ndarray) -> np.ndarray:
        """(n, owned unknowns, dim): some rigid motions (modes, n) of the held solid."""
        space = self.system.space
        found = self.frame.modes(space.points[: space.owned]) @ motions
        return np.moveaxis(found, 2, 0) * self.system.held[:, None]

    def patterns(self, forces: np.ndarray) -> Patterns:
        """Give those of forces near these. Each bore is pressed on its own side."""
        pads, own = self._couplings.pads, np.split(forces, self._ends)
        pairs = zip(self.freedom.joints, own, strict=False)
        return [pads[it.pad].spread(-it.held @ force) @ it.held for it, force in pairs]

    def measured(self, u: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """Reduce a displacement to what `work` needs of it."""
        comm = self.system.model.subdomain.comm
        return self.integrals(u), comm.allreduce(np.tensordot(self._inertia, u))

    def work(self, measured: tuple[list[np.ndarray], np.ndarray], patterns: Patterns) -> np.ndarray:
        """(count,): that of each unit force. With the `even` patterns it is the measure."""
        pairs = zip(self.freedom.joints, patterns, strict=True)
        return np.concatenate(
            [*(np.tensordot(measured[0][it.pad], p) for it, p in pairs), measured[1]]
        )

    def force(self, forces: np.ndarray, patterns: Patterns) -> np.ndarray:
        """Give the load with which the part feels some forces."""
        of_inertia = np.tensordot(np.split(forces, self._ends)[-1], self._inertia, 1)
        return self.load(self.tractions(forces, patterns)) - of_inertia

    def tractions(self, forces: np.ndarray, patterns: Patterns) -> list[np.ndarray]:
        """Give the joints' share of that, on each pad."""
        found, own = self.no_tractions(), np.split(forces, self._ends)
        for joint, pattern, force in zip(self.freedom.joints, patterns, own, strict=False):
            found[joint.pad] -= pattern @ force
        return found

    def acceleration(self, forces: np.ndarray) -> np.ndarray:
        """(modes,): that of a part in free flight, in the mesh's frame."""
        return self.freedom.flying @ np.split(forces, self._ends)[-1] / self._mass

    def carried(self, forces: np.ndarray, weights: Carried, motions: list[np.ndarray]) -> Carried:
        """Sum up a state, from the `weights` of its masses and its rigid regions' `motions`."""
        own, inertia = self.tractions(forces, self.patterns(forces)), None
        tractions = [a + b for a, b in zip(own, weights.tractions, strict=True)]
        if len(self._inertia):
            inertia = self.frame.affine(-self.acceleration(forces))
            for it in self._couplings.masses:
                tractions[it.pad] += self._couplings.traction_of(it, inertia)
        return Carried(tractions, [self.frame.affine(it) for it in motions], inertia)

    def inertia_gradient(self, forces: np.ndarray, u: np.ndarray) -> np.ndarray | float:
        """Differentiate by φ the work of the inertia in `force`, on u at the local unknowns."""
        if not len(self._inertia):
            return 0.0
        data = self._moving(-self.acceleration(forces)) | {"z": u}
        return self.system.solid.shape_gradient(self.system.model.kernels.d_mass, data)

    @cached_property
    def _mass(self) -> float:
        """A scale for the forces of inertia, which is the same for every design."""
        domain = self.system.model.domain
        full = domain.volume * (domain.problem.material.density or 1.0)
        return full + sum(it.mass for it in self._couplings.masses)

    def _moving(self, motion: np.ndarray) -> dict[str, np.ndarray]:
        u = self.frame.modes(self.system.space.points) @ motion
        return {"u": u, "density": self.system.model.materials.soft_density}

    def _momentum(self, motion: np.ndarray) -> np.ndarray:
        data: Data = self._moving(motion)
        of_solid = self.system.solid.vector(self.system.model.kernels.momentum, data)
        return of_solid + self.point_momentum(data["u"][: len(of_solid)])
