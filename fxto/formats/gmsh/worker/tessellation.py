"""Cover faces with triangles, or curves with segments: fine where they bend, and only there."""

import math

import gmsh
import numpy as np

from fxto.formats.gmsh.worker.model import boundary_of, set_options

_SEGMENTS = 72  # round a full circle, at least
_SAGITTA = 0.01  # the gap between a chord and its arc, over the grid's cell size
# The sagitta stays between these shares of the model's diagonal. Above the second, OpenCASCADE
# would give up the angle on small features.
_FINEST, _COARSEST = 1e-5, 3e-4
_TWISTED = 0.01  # the finest size, over the diagonal, on a face that bends between straight edges
_UNEVEN = 3.0  # the most that a spline counts as bending, over its mean
_SAMPLES = 1025  # along a curve, to find where it bends
_STRAIGHT = 1e-6  # an angle below this is zero
_ROUNDING = 1e-3  # of a count of segments, so that 18.0001 is not 19
_TRIANGLE = 2  # gmsh's number of the element type


def tessellate(dim: int, faces: list[int], size: float | None, by_kernel: bool) -> list[np.ndarray]:
    """The corners (triangles, dim, 3) on each face, in either orientation.

    OpenCASCADE's tessellation, chosen `by_kernel`, needs the fewest triangles, but it treats each
    face alone. gmsh's mesher always makes faces agree on their edges.
    """
    boxes = np.reshape([gmsh.model.getBoundingBox(dim - 1, tag) for tag in faces], (-1, 3))
    diagonal = float(np.linalg.norm(np.ptp(boxes, axis=0)))
    sagitta = min(max(_SAGITTA * (size or math.inf), _FINEST * diagonal), _COARSEST * diagonal)
    if dim == 2:
        return [_segments(curve, sagitta) for curve in faces]
    if not all(gmsh.model.getType(2, tag) == "Discrete surface" for tag in faces):
        gmsh.model.mesh.clear()
        if by_kernel:
            # OpenCASCADE's angle spans two segments, and on a face it strays by twice its gap.
            set_options(StlAngularDeflection=2 * (2 * math.pi / _SEGMENTS))
            set_options(StlLinearDeflection=sagitta / 2, StlLinearDeflectionRelative=0)
            gmsh.model.mesh.importStl()
        else:
            _mesh_surfaces(faces, sagitta, diagonal)
    tags, coordinates, _ = gmsh.model.mesh.getNodes()
    order = np.argsort(tags)
    points, tags = coordinates.reshape(-1, 3)[order], tags[order]
    nodes = [gmsh.model.mesh.getElementsByType(_TRIANGLE, face)[1] for face in faces]
    return [points[np.searchsorted(tags, corners)].reshape(-1, 3, 3) for corners in nodes]


def _along(curve: int, parameters: np.ndarray) -> np.ndarray:
    return gmsh.model.getValue(1, curve, parameters).reshape(-1, 3)


def _sampled(curve: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Parameters along a curve; and between each two, its length and the angle that it turns."""
    (low,), (high,) = gmsh.model.getParametrizationBounds(1, curve)
    parameters = np.linspace(low, high, _SAMPLES)
    chords = np.diff(_along(curve, parameters), axis=0)
    sines = np.linalg.norm(np.cross(chords[:-1], chords[1:]), axis=1)
    angles = np.pad(np.arctan2(sines, np.sum(chords[:-1] * chords[1:], axis=1)), 1, mode="edge")
    return parameters, np.linalg.norm(chords, axis=1), (angles[:-1] + angles[1:]) / 2


def _needed(lengths: np.ndarray, angles: np.ndarray, sagitta: float) -> np.ndarray:
    """How many segments each short arc takes. One's sagitta is its length times its angle / 8."""
    return np.maximum(angles * _SEGMENTS / (2 * math.pi), np.sqrt(lengths * angles / (8 * sagitta)))


def _segments(curve: int, sagitta: float) -> np.ndarray:
    parameters, lengths, angles = _sampled(curve)
    marks = parameters[[0, -1]]
    if angles.sum() > _STRAIGHT:
        needed = np.append(0, np.cumsum(_needed(lengths, angles, sagitta)))
        count = math.ceil(needed[-1] - _ROUNDING)
        inner = np.interp(np.linspace(0, needed[-1], count + 1)[1:-1], needed, parameters)
        marks = np.insert(marks, 1, inner)
    points = _along(curve, marks)
    # A curve may miss its vertices by the CAD file's tolerance.
    ends = [gmsh.model.getValue(0, tag, []) for tag in gmsh.model.getAdjacencies(1, curve)[1]]
    for i in (0, -1):
        points[i] = ends[np.argmin(np.linalg.norm(ends - points[i], axis=1))] if ends else points[0]
    return np.stack([points[:-1], points[1:]], axis=1)


def _mesh_surfaces(faces: list[int], sagitta: float, diagonal: float) -> None:
    """Mesh by curvature alone, whatever the script asks of its cells."""
    mesh = gmsh.model.mesh
    mesh.removeConstraints()
    for field in mesh.field.list():
        mesh.field.remove(field)
    curves = {curve: _sampled(curve)[1:] for face in faces for curve in boundary_of(2, face)}
    bent = {curve: arcs for curve, arcs in curves.items() if arcs[1].sum() > _STRAIGHT}
    per_angle = [_needed(*arcs, sagitta).sum() / arcs[1].sum() for arcs in bent.values()]
    counts, least = dict.fromkeys(curves, 1), _TWISTED * diagonal
    for curve, (lengths, angles) in bent.items():
        sharpest = np.max(angles / np.maximum(lengths, np.finfo(float).tiny))
        if gmsh.model.getType(1, curve) == "BSpline":  # an intersection, whose kinks are noise
            sharpest = min(sharpest, _UNEVEN * angles.sum() / lengths.sum())
        counts[curve] = max(1, math.ceil(max(per_angle) * sharpest * lengths.sum() - _ROUNDING))
        least = min(least, lengths.sum() / counts[curve] / 2)
    strips = _strips(faces, counts)
    for curve in {*bent, *(curve for face in strips for curve in boundary_of(2, face))}:
        mesh.setTransfiniteCurve(curve, counts[curve] + 1)
    for face in faces:
        if face in strips:
            mesh.setTransfiniteSurface(face)
        elif gmsh.model.getType(2, face) != "Plane":  # as fine as its edges, whatever gmsh measures
            mesh.setSizeFromBoundary(2, face, 1)
    # A triangle's middle lies farther from a doubly curved face than its edges do.
    round_a_circle = max(_SEGMENTS, 2 * math.pi * max(per_angle, default=0) * math.sqrt(2))
    set_options(MeshSizeFromCurvature=math.ceil(round_a_circle), MeshSizeFromPoints=0)
    # The built-in kernel's curvature is rough, and unbounded where a face ends in a point.
    set_options(LcIntegrationPrecision=_ROUNDING)
    set_options(MeshSizeMin=least, MeshSizeMax=diagonal, MeshSizeFactor=1)
    set_options(MeshSizeExtendFromBoundary=0, ElementOrder=1, RecombineAll=0)
    set_options(SubdivisionAlgorithm=0, MaxNumThreads1D=1, MaxNumThreads2D=1)
    mesh.generate(2)


def _strips(faces: list[int], counts: dict[int, int]) -> set[int]:
    """The patches of cylinders and cones that one row of long triangles can cover."""
    planes = {face for face in faces if gmsh.model.getType(2, face) == "Plane"}
    rulings = {}
    for face in set(faces) - planes:
        curves = boundary_of(2, face)
        lines = [curve for curve in curves if counts[curve] == 1]
        arcs = [counts[curve] for curve in curves if counts[curve] > 1]
        if len(lines) == len(arcs) == 2 and arcs[0] == arcs[1]:
            ends = [tag for line in lines for tag in gmsh.model.getAdjacencies(1, line)[1]]
            if len(set(ends)) == 4 and _is_flat([gmsh.model.getValue(0, t, []) for t in ends]):
                rulings[face] = lines
    # A ruling must not stay undivided where it borders on a face that needs points along it.
    while spoilt := [
        face
        for face, lines in rulings.items()
        for line in lines
        if set(gmsh.model.getAdjacencies(1, line)[0]) & set(faces) - planes - rulings.keys()
    ]:
        del rulings[spoilt[0]]
    return set(rulings)


def _is_flat(corners: list[np.ndarray]) -> bool:
    widths = np.linalg.svd(np.diff(corners, axis=0), compute_uv=False)
    return bool(widths[-1] < _STRAIGHT * widths[0])
