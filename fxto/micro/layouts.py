"""Random numbers for layouts: one uniform number per cell, which picks its library entry.

A number is a function of a key (seed, purpose, step, sample) and of the cell's original number or
position. It does not depend on the ranks, or on what was drawn before.
"""

import numpy as np

Key = tuple[int, ...]

_MODES = 200


def independent(key: Key, cell_id: np.ndarray) -> np.ndarray:
    """Uniform numbers in [0, 1): the output of SplitMix64 at each cell's place in its stream."""
    start = np.random.SeedSequence(key).generate_state(1, np.uint64)
    bits = start + cell_id.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


def correlated(key: Key, points: np.ndarray, length: float) -> np.ndarray:
    """Φ of a standard Gaussian field with the correlation exp(−r² / length²).

    The field is a sum of random waves. Their Rayleigh amplitudes make it exactly normal at each
    point, so the numbers are exactly uniform.
    """
    from scipy.special import ndtr

    random = np.random.default_rng(key)
    waves = random.normal(scale=np.sqrt(2) / length, size=(points.shape[1], _MODES))
    amplitudes = random.rayleigh(size=_MODES) / np.sqrt(_MODES)
    phases = random.uniform(0, 2 * np.pi, size=_MODES)
    field = np.empty(len(points))
    for first in range(0, len(points), 512):  # in runs that fit the processor's cache
        angles = points[first : first + 512] @ waves + phases
        field[first : first + 512] = np.cos(angles.astype(np.float32)) @ amplitudes
    return ndtr(field)
