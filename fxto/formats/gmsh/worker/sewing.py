"""Make solids of the loose surfaces of a STEP file, where they enclose a volume."""

from collections import Counter

import gmsh
import numpy as np
from scipy.spatial import KDTree

from fxto.formats.cad.shells import components, rows_by

_POINT = 1e-9  # in millimetres: a shorter edge is the pole of a sphere or the tip of a cone

type _Entity = tuple[int, int]


def sew(faces: list[_Entity], gap: float) -> list[_Entity]:
    """Replace each set of faces that closes by a solid. One inside another becomes a cavity."""
    occ, made = gmsh.model.occ, []
    # Shells whose faces share their edges come first, so that two which touch stay two.
    for by_place in (False, True):
        left = []
        for group in _groups(faces, gap, by_place):
            if (solid := _solid_of(group)) is None:
                left += group
            else:
                made.append(solid)
                occ.remove(group, recursive=True)
        faces = left
    solids: list[_Entity] = []
    for new in sorted(made, key=lambda solid: -abs(occ.getMass(*solid))):
        if (outer := next((solid for solid in solids if _encloses(solid, new)), None)) is None:
            solids.append(new)
        else:
            solids.remove(outer)
            solids += occ.cut([outer], [new])[0]
    occ.synchronize()
    return solids


def _edges(face: _Entity) -> list[int]:
    """The edges of a face, other than seams and those that are a point."""
    curves = gmsh.model.getBoundary([face], combined=True, oriented=False)
    return [abs(tag) for _, tag in curves if gmsh.model.occ.getMass(1, abs(tag)) > _POINT]


def _groups(faces: list[_Entity], gap: float, by_place: bool) -> list[list[_Entity]]:
    """Group the faces that have an edge in common, or `by_place` two edges that coincide."""
    owned = [(n, edge) for n, face in enumerate(faces) for edge in _edges(face)]
    if not owned:
        return [[face] for face in faces]
    occ, (owner, edges) = gmsh.model.occ, np.array(owned).T
    if by_place:
        keys = np.array([(*occ.getCenterOfMass(1, e), occ.getMass(1, e)) for e in edges]) / gap
    else:
        keys = 2.0 * edges[:, None]
    links = owner[KDTree(keys).query_pairs(1, output_type="ndarray").T]
    return [[faces[n] for n in rows] for rows in rows_by(components(links, len(faces)))]


def _solid_of(group: list[_Entity]) -> _Entity | None:
    """Sew copies of the faces, and keep them if they close."""
    occ = gmsh.model.occ
    if len(group) == 1 and _edges(group[0]):
        return None
    before = set(occ.getEntities(2))
    copies = [tag for _, tag in occ.copy(group)]
    solid = 3, occ.addVolume([occ.addSurfaceLoop(copies, sewing=len(group) > 1)])
    occ.synchronize()
    faces = gmsh.model.getBoundary([solid], oriented=False)
    uses = Counter(edge for face in faces for edge in _edges(face))
    area = sum(occ.getMass(*face) for face in faces)
    closes = len(faces) == len(group) and set(uses.values()) <= {2}
    if not (closes := closes and abs(occ.getMass(*solid)) > 1e-9 * area**1.5):
        occ.remove([solid], recursive=True)
    occ.remove(sorted(set(occ.getEntities(2)) - before - set(faces)), recursive=True)
    return solid if closes else None


def _encloses(outer: _Entity, inner: _Entity) -> bool:
    occ = gmsh.model.occ
    big, small = (np.reshape(occ.getBoundingBox(*solid), (2, 3)) for solid in (outer, inner))
    if not ((big[0] < small[0]) & (small[1] < big[1])).all():
        return False
    outside = occ.cut(occ.copy([inner]), occ.copy([outer]))[0]
    occ.remove(outside, recursive=True)
    return not outside
