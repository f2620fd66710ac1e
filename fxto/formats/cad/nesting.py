"""Decide which shells of an STL or OBJ are bodies, and which are cavities in them."""

import numpy as np

from fxto.formats.cad.shells import Edges, outward_shells, pieces_of, rows_by, turned
from fxto.formats.cad.union import as_manifold, cone_volumes, rounding_of
from fxto.formats.refusals import note, place

_OUTSIDE = 1e-4  # a shell lies in another if less than this share of its volume does not


def find_solids(
    points: np.ndarray, triangles: np.ndarray, edges: Edges, block: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Tell which triangles face into their solid, and give the solid of each.

    A shell inside a body is a cavity if it is wound the other way. If it is wound the same way, the
    file is ambiguous. It is then a body if it has a `block` of its own or is flush with the other.
    """
    flipped, shell = outward_shells(points, triangles, edges)
    if not shell.any():
        return flipped, shell
    triangles, members = turned(triangles, flipped), rows_by(shell)
    inward = np.bincount(shell, flipped) > np.bincount(shell) / 2
    corners = [points[triangles[rows]] for rows in members]
    boxes = np.array([[x.min(axis=(0, 1)), x.max(axis=(0, 1))] for x in corners])
    volumes = np.array([cone_volumes(x - x[0, 0]).sum() for x in corners])
    # A cavity comes before a body that fills it.
    order = np.argsort(-volumes * (1 + _OUTSIDE * inward), kind="stable")
    slack = rounding_of(points)
    parents = _parents(points, [triangles[rows] for rows in members], boxes, volumes, order, slack)

    owner = np.arange(len(members))
    choices: dict[str, list[int]] = {}
    for inner in order.tolist():
        outer = parents[inner]
        if outer < 0 and inward[inner] != inward[order[0]]:
            choice = "is wound against the largest one but lies in no other. It was read as a body"
        elif outer < 0 or owner[outer] != outer:
            continue
        elif inward[inner] != inward[outer]:
            owner[inner] = outer
            continue
        elif (
            block[members[inner][0]] != block[members[outer][0]]
            or (np.abs(boxes[inner] - boxes[outer]) <= slack).any()
        ):
            choice = (
                "lies inside another and is wound the same way. It was read as a body; "
                "if it is a cavity, reverse its triangles"
            )
        else:
            owner[inner] = outer
            choice = (
                "lies inside another and is wound the same way. It was read as a cavity; "
                "if it is solid, remove it or export it as a named body of its own"
            )
        choices.setdefault(choice, []).append(inner)
    for choice, shells in choices.items():
        more = f" (and {len(shells) - 1:,} more)" if len(shells) > 1 else ""
        note(f"has a shell around {place(boxes[shells[0]].mean(axis=0))}{more} that {choice}")
    is_cavity = owner != np.arange(len(owner))
    return flipped ^ is_cavity[shell], np.unique(owner, return_inverse=True)[1][shell]


def _parents(
    points: np.ndarray,
    shells: list[np.ndarray],
    boxes: np.ndarray,
    volumes: np.ndarray,
    order: np.ndarray,
    slack: float,
) -> np.ndarray:
    """For each shell, the last one before it in `order` that encloses it, or -1."""
    parents, low, high = np.full(len(shells), -1), boxes[order, 0], boxes[order, 1]
    for at, outer in enumerate(order.tolist()):
        fits = (low[at + 1 :] >= low[at] - slack) & (high[at + 1 :] <= high[at] + slack)
        if len(inner := order[at + 1 :][fits.all(axis=1)]):
            outside = _volumes_outside(points, [shells[n] for n in inner], shells[outer])
            parents[inner[outside < _OUTSIDE * volumes[inner]]] = outer
    return parents


def _volumes_outside(points: np.ndarray, shells: list[np.ndarray], outer: np.ndarray) -> np.ndarray:
    """The volume that each shell has outside `outer`, from one subtraction for all."""
    label = np.repeat(np.arange(len(shells)) + 1, [len(triangles) for triangles in shells])
    used, own = np.unique(np.concatenate(shells) + len(points) * label[:, None], False, True)
    inner = as_manifold(points[used % len(points)], own.reshape(-1, 3), label)
    rest = (inner - as_manifold(points, outer, np.zeros(len(outer)))).to_mesh64()
    ends, triangles = np.array(rest.vert_properties), np.array(rest.tri_verts, np.int64)
    if not len(triangles):
        return np.zeros(len(shells))
    piece = pieces_of(triangles)
    source = np.zeros(piece.max() + 1, np.int64)
    np.maximum.at(source, piece, np.array(rest.face_id, np.int64))
    cones = cone_volumes(ends[triangles] - ends.mean(axis=0))
    return np.bincount(source[piece], cones, len(shells) + 1)[1:]
