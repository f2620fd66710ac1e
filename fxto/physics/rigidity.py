"""Refusing a structure that can move without straining: a free body, or a mechanism."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fxto.errors import InputError
from fxto.mesh.flaws import hinges, place, solid_blocks
from fxto.mesh.mesh import Mesh
from fxto.physics.freedom import in_words
from fxto.physics.rigid_motions import FREE, Frame, is_free, rigid_modes

_MOST_BLOCKS = 300  # in one body; more would make the dense test slow, and no real mesh has them


def unit_points(mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Coordinates of order 1, in which translations and rotations weigh alike."""
    return (points - mesh.bounds.mean(axis=0)) / mesh.extent.max()


def refuse_free_motion(mesh: Mesh, cells: np.ndarray, restraints: np.ndarray, when: str) -> None:
    """`restraints` (n, modes, modes) act on `cells`. `when` names the load case, if it matters."""
    block = solid_blocks(mesh)
    joints, count = hinges(mesh, block), block.max() + 1
    total = np.zeros((count, *restraints.shape[1:]))
    np.add.at(total, block[cells], restraints)
    links = sparse.coo_array((np.ones(len(joints)), (joints[:, 1], joints[:, 2])), (count, count))
    bodies, body = connected_components(links)
    for number in range(bodies):
        blocks = np.flatnonzero(body == number)
        if is_free(summed := total[blocks].sum(axis=0)):
            resistance, motions = np.linalg.eigh(summed)
            motion = in_words(Frame.of(mesh), motions[:, resistance <= FREE * resistance[-1]])
            what = "the part"
            if bodies > 1:
                near = place(mesh.midpoints[body[block] == number].mean(axis=0))
                what = f"one of the mesh's {bodies} separate bodies, around {near},"
            raise InputError(
                f"support: {when}the supports leave a rigid motion free: {what} can {motion}; "
                "add a support or fix more components"
            )
        if len(blocks) > 1:
            _refuse_mechanism(mesh, blocks, total[blocks], joints[body[joints[:, 1]] == number])


def _refuse_mechanism(
    mesh: Mesh, blocks: np.ndarray, restraints: np.ndarray, joints: np.ndarray
) -> None:
    """Each block moves rigidly. Supports resist that, and so does the opening of a hinge."""
    hinge, modes = mesh.points[joints[0, 0]], restraints.shape[1]
    if len(blocks) <= _MOST_BLOCKS:
        ends = np.searchsorted(blocks, joints[:, 1:])
        motion = rigid_modes(unit_points(mesh, mesh.points[joints[:, 0]]))
        pairs = np.zeros((len(blocks), len(blocks), modes, modes))
        pairs[range(len(blocks)), range(len(blocks))] = restraints
        for a, b in np.ndindex(2, 2):
            sign = 1 if a == b else -1
            np.add.at(pairs, (ends[:, a], ends[:, b]), sign * motion.swapaxes(1, 2) @ motion)
        matrix = pairs.swapaxes(1, 2).reshape(len(blocks) * modes, -1)
        if not is_free(matrix):
            return
        free = np.linalg.eigh(matrix)[1][:, 0].reshape(-1, modes)
        turning = np.linalg.norm(free[ends[:, 0]] - free[ends[:, 1]], axis=1)
        hinge = mesh.points[joints[turning.argmax(), 0]]
    raise InputError(
        f"mesh: is a mechanism, with a rigid motion free: bodies share only a node or an edge at "
        f"{place(hinge)}, and can turn about that hinge; let them share a face, or support both"
    )
