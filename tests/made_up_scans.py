"""Seeded scans of many kinds of material, whose true phases are known."""

import numpy as np
from scipy import ndimage, spatial


def blobs(random, shape, share):
    field = ndimage.gaussian_filter(random.normal(size=shape), random.uniform(1, 3))
    return field > np.quantile(field, 1 - share)


def foam(random, shape):
    points = np.indices(shape).reshape(len(shape), -1).T
    cells = int(random.uniform(5, 9) ** len(shape))
    distances = spatial.KDTree(random.random((cells, len(shape))) * shape).query(points, 2)[0]
    return (np.diff(distances) < random.uniform(1.5, 3)).reshape(shape)


def lattice(random, shape):
    pitch = random.integers(8, min(shape) // 4)
    on = (np.indices(shape) + random.integers(pitch)) % pitch < max(2, pitch // 4)
    return on.sum(axis=0) >= len(shape) - 1


def balls(random, shape, count, radius):
    centres = np.ones(shape, bool)
    centres[tuple(random.integers(shape, size=(count, len(shape))).T)] = False
    return ndimage.distance_transform_edt(centres) < radius


def fibres(random, shape):
    """Along z, at random or in a square array."""
    if random.random() < 0.5:
        across = balls(random, shape[:2], random.integers(40, 150), shape[0] / 25)
    else:
        pitch = shape[0] // random.integers(4, 9)
        across = (
            np.hypot(*(np.indices(shape[:2]) % pitch - pitch / 2))
            < random.uniform(0.25, 0.45) * pitch
        )
    return np.broadcast_to(across.T, shape[::-1]).T


def layers(random, shape):
    pitch = random.integers(6, shape[0] // 4)
    return (np.indices(shape)[0] + random.integers(pitch)) % pitch < pitch * random.uniform(
        0.3, 0.7
    )


# Each gives the brighter of two phases.
KINDS = {
    "blobs": lambda random, shape: blobs(random, shape, random.uniform(0.2, 0.8)),
    "dense": lambda random, shape: blobs(random, shape, 1 - 10 ** random.uniform(-2.7, -1.3)),
    "particles": lambda random, shape: balls(random, shape, random.integers(15, 200), 3.5),
    "foam": foam,
    "lattice": lattice,
    "fibres": fibres,
    "layers": layers,
}


def outline(random, shape):
    """A round, a square or a turned specimen along z, which may end within the image."""
    x, y, *z = np.indices(shape) / np.reshape(shape, (-1,) + (1,) * len(shape)) - 0.5
    x, y, size = (
        x + random.uniform(-0.03, 0.03),
        y + random.uniform(-0.03, 0.03),
        random.uniform(0.33, 0.45),
    )
    turn = random.choice([0, random.uniform(0.1, 0.7)])
    u, v = x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn)
    inside = (
        np.hypot(x, y) < size if random.random() < 0.5 else np.maximum(abs(u), abs(v)) < 0.85 * size
    )
    return inside & (z[0] < random.choice([0.35, 1])) if z else inside


def scanned(random, bright, noise, blur=0.0):
    """Grey values of 70 and 180, as uint8."""
    grey = ndimage.gaussian_filter(np.where(bright, 180.0, 70.0), blur)
    return (grey + random.normal(0, noise, grey.shape)).clip(1, 255).round().astype(np.uint8)
