"""Envelopes for the tests of the grid. They are stored as grids, so that gmsh need not start."""

import numpy as np
import trimesh
from cases import stored_mesh
from scipy.spatial.transform import Rotation

from fxto.formats.cad.envelope import Envelope
from fxto.mesh.grid import immerse, lattice_over

SIDES = np.array([2, 1, 0.5])


def rotation(dim, seed):
    """A random one, or none for the seed 0."""
    vector = np.random.default_rng(seed).normal(size=3) * bool(seed)
    return Rotation.from_rotvec(vector * [dim - 2, dim - 2, 1]).as_matrix()[:dim, :dim]


def box(dim, turn=None, sides=SIDES, corner=0.0):
    """Face 2i + 1 lies at x_i = 0, and face 2i + 2 opposite it, before the box is turned."""
    if dim == 2:
        points, cells = (
            np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]),
            np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
        )
    else:
        cube = trimesh.creation.box()
        points, cells = cube.vertices + 0.5, np.array(cube.faces)
    middle = points[cells].mean(axis=1)
    axis = np.abs(middle - 0.5).argmax(axis=1)
    face = 2 * axis + 1 + (middle[range(len(axis)), axis] > 0.5)
    points = (points * sides[:dim] + corner) @ (np.eye(dim) if turn is None else turn).T
    return Envelope(np.array(points), cells, face, 0 * face, 0 * face - 1)


def together(first, second):
    """Two solids that lie apart. The second one's faces count from 11."""
    return Envelope(
        np.vstack([first.points, second.points]),
        np.vstack([first.triangles, second.triangles + len(first.points)]),
        np.append(first.face, second.face + 10),
        np.append(first.behind, second.behind + 1),
        np.append(first.ahead, second.ahead),
    )


def grid_of(envelope, size):
    return immerse(envelope, lattice_over(envelope, size)).whole()


def stored_grid(folder, envelope, size):
    """The [mesh] table for an envelope."""
    return stored_mesh(folder, grid_of(envelope, size))
