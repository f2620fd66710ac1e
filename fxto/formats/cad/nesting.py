"""Decide which shells of an STL or OBJ are bodies, and which are cavities in them."""

import numpy as np

from fxto.formats.cad.shells import Edges, outward_shells, pieces_of, rows_by, turned
from fxto.formats.cad.union import Bodies, as_manifold, cone_volumes, pushed_out, rounding_of
from fxto.formats.refusals import note, place
from fxto.runtime.polygons import area_vectors

_OUTSIDE = 1e-4  # a shell lies in another if less than this share of its volume does not
_FLUSH = 1e-3  # the share of its area that makes it flush with the other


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
    shells = [triangles[rows] for rows in members]
    parents, flush = _parents(points, shells, boxes, volumes, order)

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
        elif flush[inner] or block[members[inner][0]] != block[members[outer][0]]:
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
    for choice, (first, *others) in choices.items():
        more = f" (and {len(others):,} more)" if others else ""
        note(f"has a shell around {place(boxes[first].mean(axis=0))}{more} that {choice}")
    is_cavity = owner != np.arange(len(owner))
    return flipped ^ is_cavity[shell], np.unique(owner, return_inverse=True)[1][shell]


def _parents(
    points: np.ndarray,
    shells: list[np.ndarray],
    boxes: np.ndarray,
    volumes: np.ndarray,
    order: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Find for each shell the last one before it in `order` that encloses it, or -1.

    Also tells whether it has a face that is flush with that one's.
    """
    parents, flush = np.full(len(shells), -1), np.zeros(len(shells), bool)
    gap, low, high = rounding_of(points), boxes[order, 0], boxes[order, 1]
    for at, outer in enumerate(order.tolist()):
        fits = (low[at + 1 :] >= low[at] - 2 * gap) & (high[at + 1 :] <= high[at] + 2 * gap)
        if len(inner := order[at + 1 :][fits.all(axis=1)]):
            # Swollen by the file's rounding, a flush face sticks out as a film.
            out, area = _outside(points, [shells[n] for n in inner], shells[outer], 2 * gap)
            within = out < _OUTSIDE * volumes[inner] + 4 * gap * area
            within &= out < volumes[inner] / 2
            parents[inner[within]] = outer
            flush[inner[within]] = (out > _FLUSH * gap * area)[within]
    return parents, flush


def _outside(
    points: np.ndarray, shells: list[np.ndarray], outer: np.ndarray, swelling: float
) -> tuple[np.ndarray, np.ndarray]:
    """Measure each swollen shell's volume outside `outer`, by one subtraction; and its area."""
    label = np.repeat(np.arange(len(shells)) + 1, [len(triangles) for triangles in shells])
    each = Bodies(points, np.concatenate(shells), label, label).apart()
    areas = np.bincount(label, np.linalg.norm(area_vectors(each.points[each.triangles]), axis=1))
    swollen = pushed_out(each.points, each.triangles, np.full(len(label), swelling))
    inner = as_manifold(swollen, each.triangles, label)
    rest = (inner - as_manifold(points, outer, np.zeros(len(outer)))).to_mesh64()
    ends, triangles = np.array(rest.vert_properties), np.array(rest.tri_verts, np.int64)
    if not len(triangles):
        return np.zeros(len(shells)), areas[1:]
    piece = pieces_of(triangles)
    source = np.zeros(piece.max() + 1, np.int64)
    np.maximum.at(source, piece, np.array(rest.face_id, np.int64))
    cones = cone_volumes(ends[triangles] - ends.mean(axis=0))
    volumes = np.bincount(source[piece], cones, len(shells) + 1)
    # A shell that swallows `outer` whole leaves it as a cavity, which no label ties to that shell.
    swallows = (volumes[0] < 0) & (volumes[1:] > -volumes[0])
    return volumes[1:] + swallows * volumes[0], areas[1:]
