"""How many mirror images of a model make up the whole part."""

import numpy as np

from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.mesh.planes import Plane, planes_of
from fxto.problem.problem import Problem

_MOST_COPIES = 720
_SAME = 1e-3  # by which the entries of two turns may differ


def mirror_planes(problem: Problem, mesh: Mesh) -> list[Plane]:
    """List those of the flat supports with `symmetry = true`. One with `fix` is a wall."""
    planes = []
    for i, table in enumerate(problem.support):
        own = planes_of(table, mesh, f"support.{i}") if table.symmetry else []
        if own and not all(map(table.acts_in, problem.cases)):
            raise InputError(
                f"support.{i}.case: flaws in the mirrored half are counted only if the plane of "
                "symmetry holds in all cases; model the whole part"
            )
        planes += own
    return planes


def copies_of(planes: list[Plane]) -> int:
    """Count the images. Between parallel planes the model is a slice, and stands for itself."""
    normals = np.reshape([it.normal for it in planes], (-1, 3))
    normals = normals[(normals @ normals.T).min(axis=1, initial=1) > _SAME - 1]
    images = [np.eye(3)]
    for image in images:
        for normal in normals:
            new = image - 2 * np.outer(normal, normal @ image)
            if np.abs(np.array(images) - new).max(axis=(1, 2)).min() > _SAME:
                images.append(new)
        if len(images) > _MOST_COPIES:
            raise InputError(
                f"{planes[0].key}: the images in the planes of symmetry do not close into a whole "
                "part, so its flaws cannot be counted; let them meet at 180° over a whole number"
            )
    return len(images)
