"""What acts on a surface as a whole: joints, point masses and rigid regions."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import null_space, orth
from scipy.spatial import KDTree

from fxto.errors import InputError
from fxto.mesh.cover import Cover, cover_facets
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import symmetry_planes
from fxto.mesh.regions import select_boundary
from fxto.physics.loads import on_body
from fxto.physics.pads import Pad, make_pad
from fxto.physics.rigid_motions import Frame, about
from fxto.problem.conditions import Load, Support
from fxto.problem.problem import Problem
from fxto.problem.structure import Region

Affine = tuple[np.ndarray, np.ndarray]
"""The field a + S x, as a (dim,) and S (dim, dim)."""


@dataclass(frozen=True)
class Joint:
    """A support that holds some of its pad's mean motions, with a force for each."""

    table: int  # among the problem's supports
    pad: int
    held: np.ndarray  # (modes, m), in the pad's frame
    compliance: np.ndarray  # (m, m): zero unless it is a spring


@dataclass(frozen=True)
class PointMass:
    pad: int
    mass: float
    place: np.ndarray  # (dim,)
    moving: np.ndarray  # (dim, modes): its displacement, by the pad's mean motion


@dataclass(frozen=True)
class Rigid:
    """Facets that move as one body, in every load case."""

    key: str
    facets: np.ndarray
    allowed: np.ndarray  # (modes, m): the motions that it may make, in the mesh's frame
    members: tuple[int, ...]  # among the rigid supports that can move, and then the rigid loads


@dataclass(frozen=True)
class Carried:
    """What the couplings do to the part in one state, beside the problem's own loads."""

    tractions: Sequence[np.ndarray] = ()  # (facets, dim), on each of the `covers`
    motions: Sequence[Affine] = ()  # of each rigid region
    inertia: Affine | None = None  # the force per mass that balances a part in free flight


@dataclass(frozen=True)
class Couplings:
    """Those of a problem. A submodel has only the `covers` and the `rigid` regions."""

    covers: list[Cover] = field(default_factory=list)  # of the pads
    rigid: list[Rigid] = field(default_factory=list)
    pads: list[Pad] = field(default_factory=list)
    joints: list[Joint] = field(default_factory=list)
    masses: list[PointMass] = field(default_factory=list)
    relief: bool = False
    solid: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))  # facets for anchors

    def __bool__(self) -> bool:
        return bool(self.covers or self.rigid or self.relief)

    def weights(self, loads: Sequence[Load], turns: np.ndarray, case: str) -> Carried:
        """Give the tractions of the masses, under the accelerations and spins of the whole part."""
        tractions = [np.zeros(it.centre.shape) for it in self.covers]
        for load, turn in zip(loads, turns, strict=True):
            for it in self.masses if load.on_mass and load.acts_in(case) and not load.where else ():
                tractions[it.pad] += self.traction_of(it, on_body(load, turn, len(it.place)))
        return Carried(tractions)

    def traction_of(self, point: PointMass, per_mass: Affine) -> np.ndarray:
        """(facets, dim): what a point mass puts on its pad, in a field of force per mass."""
        force = point.mass * (per_mass[0] + per_mass[1] @ point.place)
        return self.pads[point.pad].even @ (force @ point.moving)


def rigid_regions(problem: Problem) -> list[tuple[str, Region]]:
    """List those that can move, each with its table's key."""
    held: list[tuple[str, Support | Load]] = [
        (f"support.{i}", it) for i, it in enumerate(problem.support) if it.holds_mean
    ]
    tables: list[tuple[str, Support | Load]] = [
        *held,
        *((f"load.{i}", it) for i, it in enumerate(problem.load)),
    ]
    return [(key, it.where) for key, it in tables if it.rigid and it.where]


def resolve_couplings(mesh: Mesh, problem: Problem, least: float = 0.5) -> Couplings:
    """Refuses those that their regions cannot carry.

    A rigid region takes the facets of which it covers at `least` that share.
    """
    rigid, found = rigid_regions(problem), Couplings(relief=problem.inertia_relief)
    if not (any(it.joint for it in problem.support) or rigid or problem.mass or found.relief):
        return found
    if problem.solver.nitsche != "symmetric":
        raise InputError(
            'solver.nitsche: joints, masses, rigid regions and inertia relief need "symmetric"; '
            "remove it"
        )
    planes, snap = symmetry_planes(problem.support, mesh), problem.snaps
    for i, table in enumerate(problem.support):
        if table.holds_mean:
            key = f"support.{i}"
            pad = make_pad(mesh, table.where, f"{key}.where", planes, snap, table.joint == "pin")
            found.joints.append(Joint(i, len(found.pads), *_held(pad, table, key)))
            found.pads.append(pad)
    for i, given in enumerate(problem.mass):
        pad = make_pad(mesh, given.where, f"mass.{i}.where", planes, snap)
        if given.at is not None and len(given.at) != mesh.dim:
            raise InputError(f"mass.{i}.at: the mesh is {mesh.dim}D; give {mesh.dim} components")
        place = pad.frame.centre if given.at is None else np.array(given.at)
        moving = pad.frame.modes(place[None])[0]
        _refuse_too_few(pad, moving.T, f"mass.{i}")
        found.masses.append(PointMass(len(found.pads), given.mass, place, moving))
        found.pads.append(pad)
    found.covers.extend(pad.cover for pad in found.pads)
    for number, (key, region) in enumerate(rigid):
        pad = make_pad(mesh, region, f"{key}.where", planes, snap)
        facets = pad.cover.rows[pad.cover.share >= min(least, pad.cover.share.max())]
        allowed = orth(pad.frame.to(Frame.of(mesh)) @ pad.allowed)
        _add_rigid(found.rigid, Rigid(key, facets, allowed, (number,)))
    return replace(found, solid=_solid_facets(mesh, problem, found.covers))


def refined_couplings(mesh: Mesh, problem: Problem, anchors: np.ndarray) -> Couplings:
    """Resolve them on finer cells, with anchors only near the places (n, dim) of the old ones."""
    found = resolve_couplings(mesh, problem)
    if not len(anchors):
        return found
    nearest = KDTree(mesh.boundary.midpoint).query(anchors, 2 * mesh.dim - 2)[1]
    return replace(found, solid=np.unique(nearest))


def _solid_facets(mesh: Mesh, problem: Problem, pads: list[Cover]) -> np.ndarray:
    """List facets that stay solid in any case. If there are none, anchors keep their own cells."""
    regions = [
        (it.where, f"load.{i}.where")
        for i, it in enumerate(problem.load)
        if it.where and not it.on_body
    ]
    found = [it.rows for it in (*pads, *(cover_facets(mesh, *it, problem.snaps) for it in regions))]
    for region in [] if found else problem.design.keep_solid:
        if region.thickness:
            surface = region.model_copy(update={"thickness": None})
            found.append(select_boundary(mesh, surface, "design.keep_solid")[0])
    facets = np.unique(np.concatenate([np.zeros(0, np.int64), *found]))
    return facets if len(facets) >= 2 * mesh.dim - 2 else np.arange(len(mesh.boundary.cell))


def _held(pad: Pad, table: Support, key: str) -> tuple[np.ndarray, np.ndarray]:
    """Give the motions that a support holds, and its compliance in them."""
    dim, modes = pad.motions.shape[1:]
    if (
        dim == 2
        and table.direction
        and any(table.direction[:2] if table.joint == "pin" else table.direction[2:])
    ):
        raise InputError(
            f"{key}.direction: in 2D give a link one in the plane, and a pin [0, 0, 1]"
        )
    held, bedding = np.eye(modes)[:, :dim], pad.inertia
    if table.joint == "link":
        along = np.array(table.direction or ())[:dim]
        held = np.pad(along / np.linalg.norm(along), (0, modes - dim))[:, None]
    elif table.joint == "pin" and dim == 3:
        if (axis := pad.axis if table.direction is None else np.array(table.direction)) is None:
            raise InputError(
                f"{key}.direction: the region is no bore, so give the axis about which it turns"
            )
        tilts = null_space(about(axis, dim)[None])
        held = np.hstack([held, np.vstack([np.zeros(tilts.shape), tilts])])
    elif not table.joint:  # a rigid body, all of whose surface is held in some components
        axes = sorted({"xyz".index(axis) for axis in table.fix or "xyz"[:dim]})
        if max(axes) >= dim:
            raise InputError(f"{key}.fix: the mesh is 2D and has no z; remove it")
        some = pad.motions[:, axes]
        bedding = np.einsum("f,fik,fil->kl", pad.areas / pad.areas.sum(), some, some)
        held = orth(bedding, 1e-6)
    left = pad.allowed @ pad.allowed.T @ held  # a plane of symmetry holds the others already
    if not np.allclose(left, held):
        directions, sizes, _ = np.linalg.svd(left, full_matrices=False)
        held = directions[:, sizes > 1e-6]
    if not table.rigid:
        _refuse_too_few(pad, held, key)
    if table.stiffness is None:
        return held, np.zeros((held.shape[1], held.shape[1]))
    return held, np.linalg.inv(table.stiffness * held.T @ bedding @ held)


def _refuse_too_few(pad: Pad, resultants: np.ndarray, key: str) -> None:
    carried = np.einsum("f,fik,fil->kl", pad.areas, pad.motions, pad.even @ resultants)
    if np.abs(pad.allowed.T @ (carried - resultants)).max(initial=0) > 1e-6:
        raise InputError(
            f"{key}.where: its facets are too few, or all in one row, to carry a couple; widen the "
            "region, or use smaller cells"
        )


def _add_rigid(known: list[Rigid], new: Rigid) -> None:
    """Regions that share a facet are one body."""
    for other in [it for it in known if np.isin(it.facets, new.facets).any()]:
        known[:] = [it for it in known if it is not other]
        forbidden = [null_space(it.allowed.T).T for it in (other, new)]
        allowed = null_space(np.vstack([*forbidden, np.zeros((1, len(new.allowed)))]), 1e-9)
        new = Rigid(
            other.key, np.union1d(other.facets, new.facets), allowed, other.members + new.members
        )
    known.append(new)
