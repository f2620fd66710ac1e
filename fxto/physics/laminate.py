"""The stiffness of a cell that holds layers of several materials."""

import numpy as np

from fxto.physics.forms import voigt_index


def laminate(tensors: np.ndarray, shares: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Homogenize n stacks of the same materials (m, k, k), with shares (n, m) and normals (n, dim).

    The layers share their traction and the strain along them, which gives Backus's closed form.
    """
    dim = normals.shape[1]
    # (n, k, dim): the strain of a jump across the layers. Its transpose takes a traction.
    jump = np.einsum(
        "kij,nj->nki", voigt_index(dim) == np.arange(tensors.shape[1])[:, None, None], normals
    )
    traction = jump.swapaxes(1, 2)[:, None] @ tensors
    compliance = np.linalg.inv(traction @ jump[:, None])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.einsum("nm,nmij->nij", shares, values)

    opening = mean(compliance @ traction)
    along = mean(tensors - traction.swapaxes(2, 3) @ compliance @ traction)
    return along + opening.swapaxes(1, 2) @ np.linalg.solve(mean(compliance), opening)
