"""Arithmetic on arrays of segments, triangles and quadrilaterals."""

import numpy as np


def area_vectors(corners: np.ndarray) -> np.ndarray:
    """Normal times area of segments in 2D, or of triangles or quadrilaterals in 3D."""
    along = corners[:, -1] - corners[:, 0]
    if corners.shape[2] == 2:
        return along[:, ::-1] * [1, -1]
    across = corners[:, 1] - corners[:, 2 if corners.shape[1] == 4 else 0]
    return np.cross(across, along) / 2
