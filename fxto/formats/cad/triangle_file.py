"""The envelope in an STL or OBJ file."""

from pathlib import Path

import numpy as np

from fxto.formats.cad import junctions
from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.nesting import find_solids
from fxto.formats.cad.obj import parse_obj
from fxto.formats.cad.shells import components, find_edges, refuse_edges, turned, weld
from fxto.formats.cad.slivers import without_slivers
from fxto.formats.cad.stl import parse_stl
from fxto.formats.cad.thinning import TOLERANCE, is_too_fine, thinned
from fxto.formats.cad.union import Bodies, joined
from fxto.formats.refusals import damaged, note, read_bytes
from fxto.runtime.polygons import area_vectors

SUFFIXES = (".stl", ".obj")
_SHARP = np.radians(29.0)  # a larger angle between normals parts two faces; chamfers start at 30°
# Over the largest coordinate: exact copies first, then what six printed digits leave apart.
_WELD_TOLERANCES = (0.0, 2e-6, 2e-5)


def read_triangles(path: Path, size: float | None = None) -> Envelope:
    """Read each outer shell as a solid, and each patch between sharp edges as a face, in order.

    Bodies that cross or touch are united. With `size`, a grid's cell size, needlessly fine
    triangles are merged.
    """
    loose = (parse_stl if path.suffix.lower() == ".stl" else parse_obj)(read_bytes(path))
    if not len(loose.corners):
        raise damaged("it holds no triangles")
    points, triangles, rows = _closed(loose.corners)
    triangles, origin = without_slivers(points, triangles)
    edges = junctions.paired_edges(points, triangles)
    flipped, solid = find_solids(points, triangles, edges, loose.block[rows[origin]])
    triangles = turned(triangles, flipped)
    first, second = area_vectors(points[triangles])[edges.pairs]
    bend = np.arctan2(np.linalg.norm(np.cross(first, second), axis=1), (first * second).sum(axis=1))
    face = components(edges.pairs[:, bend < _SHARP], len(triangles)) + 1
    count = solid.max() + 1
    groups = {f"solid_{n + 1}": np.array([n]) for n in range(count)} if count > 1 else {}

    whole = Bodies(points, triangles, face, solid)
    surface, bodies = joined(whole) or (whole, None)
    if size is not None and is_too_fine(surface, size):
        lighter = thinned(surface, size)
        if 2 * len(lighter.triangles) <= len(surface.triangles):
            note(
                f"is far finer than the grid: {len(surface.triangles):,} triangles were merged "
                f"into {len(lighter.triangles):,}, which lie within {TOLERANCE * size:.2g} of them"
            )
            surface, bodies = lighter, bodies and thinned(bodies, size)
    return Envelope(*surface.arrays(), solid_groups=groups, bodies=bodies)


def _closed(corners: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weld no more than it takes to close the surface, and part the bodies that share edges.

    Returns points, triangles, and the row of `corners` that each triangle comes from.
    """
    attempts = []
    for tolerance in _WELD_TOLERANCES:
        points, triangles, kept = weld(corners, tolerance * np.abs(corners).max())
        if not len(triangles):
            break
        edges = find_edges(triangles)
        if (edges.count == 2).all():
            return points, triangles, np.flatnonzero(kept)
        leaks, odd = edges.ends[edges.count == 1], np.count_nonzero(edges.count % 2)
        attempts.append((len(leaks), odd, points, triangles, np.flatnonzero(kept), leaks))
        if not odd:
            break
    if not attempts:
        raise damaged("no triangle has an area")
    *_, points, triangles, rows, leaks = min(attempts, key=lambda attempt: attempt[:2])
    refuse_edges(
        points, leaks, "is not closed: it leaks", "close the hole, or export the solid again"
    )

    once = junctions.unrepeated(triangles)
    if len(once) < len(triangles):
        note(f"repeats {len(triangles) - len(once):,} of its triangles; each was read once")
    triangles, rows = triangles[once], rows[once]
    edges = find_edges(triangles)
    if len(odd_ends := edges.ends[edges.count % 2 == 1]):
        triangles, origin = junctions.with_walls_doubled(points, triangles)
        if not len(origin) or len(np.unique(origin)) < len(rows):
            fault = "is not a manifold: an odd number of triangles meet"
            refuse_edges(points, odd_ends, fault, "remove the stray ones, or give a STEP file")
        rows = rows[origin]
        note("has walls inside it. The spaces on both sides of each were read as solid")
    return *junctions.bodies_apart(points, triangles), rows
