"""The rigid motions that supports leave to joints and to inertia, and how they are put in words.

A stiffness matrix must be definite. So each motion that no surface holds gets an *anchor*: one
component that is held at one point. The solver balances the loads first, so anchors carry nothing.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh, null_space, orth, qr

from fxto.errors import InputError
from fxto.mesh.distance import in_3d
from fxto.mesh.flaws import place
from fxto.mesh.mesh import Mesh
from fxto.physics.couplings import Couplings, Joint
from fxto.physics.fixities import Fixities, at_midpoints
from fxto.physics.rigid_motions import FREE, Frame, axis_of

_SLIDING = 1e-4  # a motion that the supports resist by less than this share of a clamp is free
_UNHELD = 1e-6  # likewise for a joint, whose direction is given to a few digits


@dataclass(frozen=True)
class Freedom:
    """That of one set of supports. Motions are in the mesh's frame, as orthonormal columns."""

    joints: list[Joint]  # those that act
    unheld: np.ndarray  # (modes, n): free of all supports but the joints
    flying: np.ndarray  # (modes, k): free of those too, and so left to inertia relief
    twice: list[str]  # in words, what a joint holds that is held already


def freedom_of(
    mesh: Mesh, couplings: Couplings, joints: list[Joint], held: np.ndarray, touched: np.ndarray
) -> Freedom:
    """`held` is the supports' summed restraint, and `touched` the same if they were clamps."""
    least = FREE / _SLIDING * np.trace(touched) or 1.0
    shares, motions = eigh(held, touched + least * np.eye(len(held)))
    unheld = flying = np.linalg.qr(motions[:, shares < _SLIDING])[0]
    twice = []
    for joint in joints:
        pad = couplings.pads[joint.pad]
        grip = joint.held.T @ Frame.of(mesh).to(pad.frame)
        sizes = np.linalg.norm(grip, axis=1, keepdims=True)
        again, flying = _kernel((grip / sizes @ flying).T), flying @ _kernel(grip / sizes @ flying)
        if again.shape[1] and not joint.compliance.any():
            forces = orth(joint.held @ (again / sizes))
            twice.append(
                f"support.{joint.table}: {_held_twice(forces, mesh.dim)} held twice, by this joint "
                "and by the other supports, so how they share it depends on the part's stiffness "
                "and on a perfect fit"
            )
    return Freedom(joints, unheld, flying, twice)


def refuse_flight(mesh: Mesh, motions: np.ndarray, when: str) -> None:
    """`when` names the load case, if it matters."""
    if motions.shape[1]:
        raise InputError(
            f"support: {when}the supports leave a rigid motion free: the part can "
            f"{in_words(Frame.of(mesh), motions)}; add a support or fix more components, or for a "
            "part in free flight set inertia_relief = true"
        )


def anchors(mesh: Mesh, facets: np.ndarray, motions: np.ndarray) -> Fixities:
    """Hold some motions, each by one component at one of these facets, far apart."""
    boundary, frame = mesh.boundary, Frame.of(mesh)
    fullness = boundary.area[facets] / mesh.cell_size[boundary.cell[facets]] ** (mesh.dim - 1)
    grip = fullness[:, None, None] ** 0.25 * frame.modes(boundary.midpoint[facets]) @ motions
    chosen = qr(grip.reshape(-1, motions.shape[1]).T, mode="r", pivoting=True)[1]
    row, axis = np.divmod(chosen[: motions.shape[1]], mesh.dim)
    return at_midpoints(mesh, facets[row], np.eye(mesh.dim)[axis])


def in_words(frame: Frame, motions: np.ndarray) -> str:
    """Name the rigid motions in the span of some orthonormal columns."""
    dim, found = len(frame.centre), []
    if (slides := (motions @ _kernel(motions[dim:]))[:dim]).shape[1]:
        found.append(f"move along {_listed(_directions(in_3d(slides.T).T))}")
    turns = np.reshape([axis_of(it[dim:]) for it in motions.T], (-1, 3)).T
    for axis in _axes(orth(turns, _UNHELD)) if np.abs(turns).max() > _UNHELD else ():
        shift = (motions @ np.linalg.pinv(turns, _UNHELD) @ axis)[:dim]
        through = frame.centre + frame.length * np.cross(axis, in_3d(shift))[:dim]
        through[np.abs(through) < _UNHELD * frame.length] = 0
        found.append(f"rotate about {_named(axis)} through {place(through)}")
    return _listed(found)


def _held_twice(forces: np.ndarray, dim: int) -> str:
    """Name the motions on which some resultants work."""
    couples = (forces @ _kernel(forces[:dim]))[dim:]
    found = []
    if np.abs(forces[:dim]).max() > _UNHELD:
        found.append(f"motion along {_listed(_directions(in_3d(orth(forces[:dim], _UNHELD).T).T))}")
    if couples.shape[1]:
        axes = np.array([axis_of(it) for it in couples.T]).T
        found.append(f"rotation about {_listed(_directions(axes))}")
    return f"{' and '.join(found)} {'is' if len(found) == 1 else 'are'}"


def _kernel(matrix: np.ndarray) -> np.ndarray:
    """The null space of a matrix whose entries are of order 1."""
    scale = np.linalg.norm(matrix, 2) if matrix.size else 0.0
    return null_space(matrix, _UNHELD / scale) if scale > _UNHELD else np.eye(matrix.shape[1])


def _axes(basis: np.ndarray) -> Iterator[np.ndarray]:
    """Give unit vectors (3,) with the same span, along the axes where they can be."""
    rest = basis @ basis.T
    for _ in range(basis.shape[1]):
        vector = rest[rest.diagonal().round(6).argmax()]
        yield (vector := vector / np.linalg.norm(vector))
        rest = rest - np.outer(vector, vector)


def _directions(basis: np.ndarray) -> list[str]:
    return [_named(it) for it in _axes(basis)]


def _named(direction: np.ndarray) -> str:
    along = int(np.abs(direction).argmax())
    return "xyz"[along] if abs(direction[along]) > 1 - _UNHELD else place(direction.round(3) + 0.0)


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
