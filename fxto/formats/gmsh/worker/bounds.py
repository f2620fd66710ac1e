"""The exact bounds of a model. OpenCASCADE's box is widened by tolerances, and loose on splines."""

import gmsh
import numpy as np

_SAMPLES = 9  # along each parameter, in each round of the search
_ROUNDS = 12  # each narrows the search to a quarter
_NEAR = 1e-3  # over the extent: no face bulges further past its triangles
_RULED = ("Plane", "Cylinder", "Cone")  # these reach furthest on their edges


def exact_box(dim: int, faces: list[int], corners: list[np.ndarray]) -> np.ndarray:
    """Find the lowest and the highest corner (2, 3), starting from each face's `corners`."""
    points = {tag: x.reshape(-1, 3) for tag, x in zip(faces, corners, strict=True) if len(x)}
    if not points:
        return np.zeros((2, 3))
    slack = _NEAR * np.ptp(np.concatenate(list(points.values())), axis=0).max()
    reach = []
    for direction in np.vstack([-np.eye(3), np.eye(3)]):
        tips = {tag: x[np.argmax(x @ direction)] for tag, x in points.items()}
        best = max(tip @ direction for tip in tips.values())
        near = [tag for tag, tip in tips.items() if tip @ direction > best - slack]
        curves = set(near)
        if dim == 3:
            curves = {curve for tag in near for curve in gmsh.model.getAdjacencies(2, tag)[1]}
            for tag in near:
                if gmsh.model.getType(2, tag) not in _RULED:
                    best = max(best, _on_face(tag, tips[tag], direction))
        bent = [
            curve for curve in curves if gmsh.model.getType(1, curve) not in ("Line", "Unknown")
        ]
        reach.append(max([best, *(_on_curve(curve, direction) for curve in bent)]))
    return np.reshape(reach, (2, 3)) * [[-1], [1]]


def _on_curve(tag: int, direction: np.ndarray) -> float:
    (low,), (high,) = gmsh.model.getParametrizationBounds(1, tag)
    for _ in range(3):
        along = np.linspace(low, high, 257)
        heights = gmsh.model.getValue(1, tag, along).reshape(-1, 3) @ direction
        low, high = along[np.clip(heights.argmax() + np.array([-1, 1]), 0, len(along) - 1)]
    return float(heights.max())


def _on_face(tag: int, start: np.ndarray, direction: np.ndarray) -> float:
    """Climb from `start`. A summit beyond the face's edges does not count."""
    low, high = gmsh.model.getParametrizationBounds(2, tag)
    at, span = gmsh.model.getParametrization(2, tag, start), (high - low) / 8
    steps = np.linspace(-1, 1, _SAMPLES)
    offsets = np.stack(np.meshgrid(steps, steps), axis=2).reshape(-1, 2)
    for _ in range(_ROUNDS):
        tried = np.clip(at + span * offsets, low, high)
        heights = gmsh.model.getValue(2, tag, tried.ravel()).reshape(-1, 3) @ direction
        at, span = tried[heights.argmax()], span / 4
    return float(heights.max()) if gmsh.model.isInside(2, tag, at, parametric=True) else -np.inf
