"""Whether the solid of a periodic cell holds together, so that its tensor is not singular."""

from collections import defaultdict

import numpy as np


def percolates(solid: np.ndarray) -> bool:
    """Whether one body of voxels, joined by their faces, runs through the cell in all directions.

    Such a body resists every mean strain. Voxels that share only an edge or a corner are hinged.
    """
    from scipy import ndimage

    dim = solid.ndim
    labels, _ = ndimage.label(solid)
    # For each label, those that it meets across the cell's faces, and in which copy of the cell.
    neighbours = defaultdict(list)
    for axis, step in enumerate(np.eye(dim, dtype=int)):
        pairs = np.stack([labels.take(end, axis).ravel() for end in (-1, 0)], axis=1)
        for upper, lower in np.unique(pairs[pairs.all(axis=1)], axis=0).tolist():
            neighbours[upper].append((lower, step))
            neighbours[lower].append((upper, -step))

    copy_of: dict[int, np.ndarray] = {}
    for start in neighbours:
        if start in copy_of:
            continue
        copy_of[start] = np.zeros(dim, dtype=int)
        waiting, periods = [start], []  # a period leads from a voxel to its own copy in the body
        while waiting:
            label = waiting.pop()
            for other, step in neighbours[label]:
                if other not in copy_of:
                    copy_of[other] = copy_of[label] + step
                    waiting.append(other)
                periods.append(copy_of[label] + step - copy_of[other])
        if np.linalg.matrix_rank(periods) == dim:
            return True
    return False
