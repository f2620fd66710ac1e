"""The reflections and rotations that take a design into itself."""

import numpy as np
from scipy.spatial.transform import Rotation

from fxto.errors import InputError
from fxto.mesh.distance import in_3d
from fxto.problem.limits import MAX_IMAGES
from fxto.problem.rules import Design

_SAME = 2e-3  # two maps that differ by less are one; normals are given to a few digits


def reflection(normal: np.ndarray, position: float) -> np.ndarray:
    """(4, 4): the affine map of a plane with a unit normal."""
    found = np.eye(4)
    found[:3] -= 2 * np.outer(normal, [*normal, -position])
    return found


def generators(design: Design) -> dict[str, np.ndarray]:
    """Give the map (4, 4) of each symmetry, by its key."""
    found = {
        f"design.symmetry.{i}": reflection(plane.across, plane.position)
        for i, plane in enumerate(design.symmetry)
    }
    if rule := design.cyclic:
        axis, centre = np.array(rule.axis) / np.linalg.norm(rule.axis), in_3d(np.array(rule.center))
        turn = found["design.cyclic"] = np.eye(4)
        turn[:3, :3] = Rotation.from_rotvec(2 * np.pi / rule.count * axis).as_matrix()
        turn[:3, 3] = centre - turn[:3, :3] @ centre
    return found


def all_images(design: Design, bounds: np.ndarray) -> list[np.ndarray]:
    """List all that the symmetries make together, but for the identity.

    Two maps are told apart by what they do to a box with these `bounds` (2, dim).
    """
    size = np.ptp(bounds, axis=0).max()
    probes = in_3d(bounds.mean(axis=0)) + size * np.vstack([np.zeros(3), np.eye(3)])
    found, places, given = [np.eye(4)], [probes], generators(design).values()
    for known in found:
        for new in (it @ known for it in given):
            if np.abs(np.array(places) - moved(new, probes)).max(axis=(1, 2)).min() > _SAME * size:
                found.append(new)
                places.append(moved(new, probes))
        if len(found) > MAX_IMAGES:
            raise InputError(
                "design.symmetry: the mirrored copies do not form a whole part; the planes, and "
                "the axis of design.cyclic, must share a point and meet at whole parts of 180°"
            )
    return found[1:]


def moved(image: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a map to points (n, dim)."""
    dim = points.shape[1]
    return points @ image[:dim, :dim].T + image[:dim, 3]
