"""What an analysis left open: the evidence against calling a limit met."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Doubt:
    """Something that was not examined, did not converge, or has an unknown error.

    The true value may then lie outside the interval that the known errors give.
    """

    cause: str
    key: str  # of the problem file, which would settle it
    mend: str  # what to do with that key
    side: int = 0  # +1 if the true value can only be higher, −1 if only lower, 0 if either
    factor: float = math.inf  # the most by which it can differ, where that is known
