"""Measures of an exported part that share no code with fxto. A 2D part is a prism along z."""

import numpy as np
import trimesh
from manifold3d import Manifold, Mesh64


def free_faces(part, dim):
    """Mask of the faces that count: of a prism, its walls."""
    return np.abs(part.face_normals[:, 2]) < 0.5 if dim == 2 else np.ones(len(part.faces), bool)


def thickness(part, dim, rays=3000):
    """How far rays from random places run along the inward normal, by Möller and Trumbore."""
    weights = part.area_faces * free_faces(part, dim)
    starts, faces = trimesh.sample.sample_surface(part, rays, face_weight=weights, seed=0)
    corner, (a, b) = (
        part.triangles[:, 0],
        np.moveaxis(part.triangles[:, 1:] - part.triangles[:, :1], 1, 0),
    )
    lengths = []
    for start, direction in zip(starts, -part.face_normals[faces], strict=True):
        p, q = np.cross(direction, b), np.cross(start - corner, a)
        with np.errstate(divide="ignore", invalid="ignore"):
            sums = [np.sum((start - corner) * p, 1), q @ direction, np.sum(b * q, 1)]
            u, v, t = sums / np.sum(a * p, 1)
            lengths.append(t[(u >= 0) & (v >= 0) & (u + v <= 1) & (t > 1e-6 * part.scale)].min())
    return np.array(lengths)


def roughness(part, box):
    """The mean angle in degrees between neighbouring triangles off the box's faces, by length."""
    centres = part.triangles_center
    free = (np.minimum(centres, np.subtract(box, centres)) > 1e-6).all(axis=1)
    edges = free[part.face_adjacency].all(axis=1)
    lengths = np.linalg.norm(
        np.diff(part.vertices[part.face_adjacency_edges], axis=1)[:, 0], axis=1
    )
    return np.degrees(np.average(part.face_adjacency_angles[edges], weights=lengths[edges]))


def overhang(part, dim, axis, cell):
    """The share that is flatter than 40° above the plate, and the points that start in mid-air.

    Such a point faces down, and is the lowest of all within a cell's diagonal.
    """
    height = part.vertices[:, axis] - part.bounds[0, axis]
    faces, down = free_faces(part, dim), -part.face_normals[:, axis]
    flat = faces & (down > np.cos(np.radians(40))) & (height[part.faces].max(axis=1) > cell / 100)
    facing = np.bincount(part.faces.ravel(), (down * part.area_faces).repeat(3)) > 0
    lowest = [
        v for v in np.flatnonzero(facing & (height > cell / 100))
        if height[part.kdtree.query_ball_point(part.vertices[v], 1.8 * cell)].min() >= height[v]
    ]  # fmt: skip
    return part.area_faces[flat].sum() / part.area_faces[faces].sum(), part.vertices[lowest]


def _solid(part):
    return Manifold(Mesh64(np.array(part.vertices), np.array(part.faces, dtype=np.uint64)))


def entered_again(part):
    """How often a line along z enters the part after its first time, on average in its shadow."""
    entries = -part.area_faces @ np.minimum(part.face_normals[:, 2], 0)
    return entries / _solid(part).project().area() - 1


def overlap_when_turned(part, degrees):
    """The share of the volume that a copy covers, turned about the z axis."""
    solid = _solid(part)
    return (solid ^ solid.rotate((0, 0, degrees))).volume() / solid.volume()
