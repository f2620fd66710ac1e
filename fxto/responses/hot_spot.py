"""The stress that a peak's margin hides, without that of the singularity itself.

In a beam, the stress goes on rising up to the clamp. So it is extrapolated there from outside, as
for the hot spot of a weld. At the edge of a clamp it also rises like a power of the distance, which
is the model's artefact, and is told from the beam's straight rise by its curvature.
"""

from collections.abc import Callable

import numpy as np

_POWER = 0.4  # of a typical singularity; at the tip of a crack it is 1/2
_REACH = 0.4  # of a wall's thickness: further from its clamp, no singularity shows


def hot_spot(between: Callable[[float, float], float], margin: float, wall: float) -> float:
    """Extrapolate from the peaks `between` two distances, which are multiples of the margin."""
    inner, edge = between(0.5, 1.0), between(1.0, 1.5)
    if margin / 2 >= _REACH * wall:
        return max(inner, 2 * inner - edge) if edge else inner
    distances = np.array([0.5, 1.0, 2.0])
    near, far = -np.diff([inner, edge, between(2.0, 2.5)]) / np.diff(distances)
    of_power = -np.diff(distances**-_POWER) / np.diff(distances)
    straight = far - max(near - far, 0) * of_power[1] / (of_power[0] - of_power[1])
    # What rises faster than it does at a crack has another cause, such as a neck or a notch.
    return float(max(edge + max(min(straight, near), 0), inner / np.sqrt(2)))
