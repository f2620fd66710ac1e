"""Letting rigid regions move, around a solver that has them clamped.

A region's motion is lifted to the unknowns of its own cells, where it satisfies Nitsche's terms
exactly. One solve for each motion then relaxes the rest of the part.
"""

import numpy as np
from scipy.linalg import null_space

from fxto.cutfem.patch import Data, Patch
from fxto.physics.coupling_terms import CouplingTerms
from fxto.physics.system import System
from fxto.solvers.choice import Stiffness
from fxto.solvers.small import products, solve_small

_CLOSER = 1e-3  # of the tolerance: a lift holds far more energy than the relaxed motion


def rigid_patch(system: System, number: int) -> Patch:
    """The fixities of one rigid region."""
    body = system.model.domain.supports.body[system.model.supported.index]
    return system.supported[body[system.supported.facet] == number]


def moved_clamp(system: System, number: int, data: Data, motion: np.ndarray) -> np.ndarray:
    """Give the load of a region's clamp, as it makes a rigid motion (local unknowns, dim)."""
    kernel = system.model.kernels.nitsche_action
    return rigid_patch(system, number).vector(kernel, {**data, "u": motion})


class RigidMotions:
    """Those of all regions, for one stiffness. `data` has its layout and supports. Collective."""

    def __init__(self, terms: CouplingTerms, stiffness: Stiffness, data: Data) -> None:
        system, self._comm = terms.system, terms.system.model.subdomain.comm
        self._bases = [region.allowed for region in system.model.couplings.rigid]
        if self._bases:  # the first region's clamp is the anchor of the whole part
            self._bases[0] = self._bases[0] @ null_space(terms.freedom.unheld.T @ self._bases[0])
        region = np.repeat(range(len(self._bases)), [it.shape[1] for it in self._bases])
        shape = len(region), system.space.owned, system.model.subdomain.dim
        self._lifts, clamps = np.zeros((2, *shape))
        motions = (motion for basis in self._bases for motion in basis.T)
        for lift, clamp, number, motion in zip(self._lifts, clamps, region, motions, strict=True):
            moved = terms.frame.modes(system.space.points) @ motion
            own = np.unique(rigid_patch(system, number).unknowns)
            own = own[own < len(lift)]
            lift[own], clamp[:] = moved[own], moved_clamp(system, number, data, moved)
        loads = np.reshape([stiffness.apply(lift) for lift in self._lifts], shape) - clamps
        self._relaxed = self._lifts - stiffness.solve(loads, _CLOSER)
        between = products(self._comm, clamps, self._lifts) * (region[:, None] != region)
        energy = products(self._comm, self._relaxed, loads) - between
        self._energy = (energy + energy.T) / 2

    def freed(
        self, u: np.ndarray, load: np.ndarray, on_clamps: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """From the clamped solution for a load, give the free one and the regions' coordinates.

        The part of the load that is `on_clamps` is in their own terms, and does not move them.
        """
        work = products(self._comm, self._relaxed, load[None])[:, 0]
        if on_clamps is not None:
            work -= products(self._comm, self._lifts, on_clamps[None])[:, 0]
        amounts = solve_small(self._energy, work)
        return u + np.tensordot(amounts, self._relaxed, 1), amounts

    def motions(self, amounts: np.ndarray) -> list[np.ndarray]:
        """(modes,) for each region, from their coordinates."""
        own = np.split(amounts, np.cumsum([it.shape[1] for it in self._bases], dtype=int))
        return [basis @ it for basis, it in zip(self._bases, own, strict=False)]
