"""Holding the antisymmetric modes of one design.

Mirrored, the whole part may be free to move in a way that its plane of symmetry forbids, as a beam
on two rollers is. Such a rigid motion is taken out of every mode, and one weak spring for each
keeps the stiffness definite. Those springs are statically determinate, so they change no mode.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr

from fxto.cutfem.patch import Data
from fxto.physics.mirrors import Mirrored
from fxto.physics.rigid_motions import FREE, rigid_modes
from fxto.physics.rigidity import unit_points
from fxto.physics.system import System
from fxto.solvers.eigen import Map

_SPRING = 1e-8  # of Nitsche's penalty on one facet; more would also stop that facet turning
_CUT = 0.01  # the weight, in choosing those facets, of one that may have little solid
_TIPPING = 0.01  # of ∫ |σ|: with more softening than this, a free rotation is unstable


@dataclass(frozen=True)
class Holding:
    """The supports of some antisymmetric modes, and the rigid motions that they leave free."""

    held: np.ndarray  # (local fixities, dim, dim), with the springs
    free: np.ndarray  # (motions, owned unknowns, dim)


def hold(system: System, mirrored: Mirrored) -> Holding:
    """Find the free motions of a design, and a facet of the planes to hold each at. Collective."""
    model, space = system.model, system.space
    subdomain, mesh = model.subdomain, model.domain.mesh
    mine = system.supported[subdomain.owns[system.supported.cell]]
    fixities = model.supported.index[mine.facet]
    resistance, motions = np.linalg.eigh(
        subdomain.comm.allreduce(mirrored.restraint[fixities].sum(0))
    )
    motions, held = motions[:, resistance <= FREE * resistance[-1]], mirrored.held.copy()

    def moved(points: np.ndarray) -> np.ndarray:
        return rigid_modes(unit_points(mesh, points)) @ motions

    if count := motions.shape[1]:
        weights = model.supported.area[mine.facet] * np.where(mine.cut.crossed[mine.part], _CUT, 1)
        fixities, weights = map(
            np.concatenate, zip(*subdomain.comm.allgather((fixities, weights)), strict=True)
        )
        fixities, first = np.unique(fixities, return_index=True)
        normals, places = (
            mirrored.normals[fixities],
            mesh.boundary.midpoint[model.domain.supports.facets[fixities]],
        )
        grip = np.einsum("n,ni,nik->kn", weights[first], normals, moved(places))
        for row in qr(grip, mode="r", pivoting=True)[1][:count]:
            held[fixities[row]] += _SPRING * np.outer(normals[row], normals[row])
    free = np.moveaxis(moved(space.points[: space.owned]), 2, 0)
    return Holding(model.firmness * held[model.supported.index], free * system.held[:, None])


def without_motions(system: System, solve: Map, free: np.ndarray, measures: np.ndarray) -> Map:
    """Make a solve balance its load, and return none of the `free` motions, by these measures."""
    comm = system.model.subdomain.comm

    def products(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return comm.allreduce(np.tensordot(rows, columns, ([1, 2], [1, 2])))

    if not len(free):
        return solve
    measures = np.tensordot(np.linalg.inv(products(measures, free)), measures, 1)

    def relieved(load: np.ndarray) -> np.ndarray:
        u = solve(load - np.tensordot(products(load[None], free)[0], measures, 1))
        return u - np.tensordot(products(u[None], measures)[0], free, 1)

    return relieved


def tips_over(system: System, data: Data, soften: Map, free: np.ndarray) -> bool:
    """Whether the loads drive one of the free motions on, as they do an upturned pendulum's."""
    if not len(free):
        return False
    model, comm = system.model, system.model.subdomain.comm
    work = comm.allreduce(np.tensordot(free, [soften(x) for x in free], ([1, 2], [1, 2])))
    energy, volume = (
        comm.allreduce(system.solid.integral(kernel, data))
        for kernel in (model.kernels.energy, model.kernels.volume)
    )
    stress = np.sqrt(model.materials.library[:, 0, 0].mean() * abs(energy) * volume)
    return np.linalg.eigvalsh(work)[-1] * model.domain.mesh.extent.max() ** 2 > _TIPPING * stress
