"""How often the spacing of the nodes is halved to find the mesh's error, memory permitting.

The first time, that is done by raising the elements to second order.
"""

from fxto.problem.problem import Problem

# By default, the most cells after one halving; and by the dimension, after two, and after any
# further one that the result calls for.
_MOST_CELLS, _MOST_AFTER_TWO = 1_200_000, {2: 100_000, 3: 30_000}
_MOST_IF_UNSETTLED = {2: 450_000, 3: 300_000}
_MOST_FOR_FLAWS = 600_000  # after two: a probability magnifies an error of the stress 50 times


def wanted_halvings(problem: Problem, cells: int, dim: int) -> tuple[int, int]:
    """The least, and the most if the result has not settled by then."""
    if (given := problem.verify.refinements) is not None:
        return given, given
    counts = [cells << dim * level for level in range(4)]
    if counts[1] > _MOST_CELLS:
        return 0, 0
    least = 2 if counts[2] <= (_MOST_FOR_FLAWS if problem.flaws else _MOST_AFTER_TWO[dim]) else 1
    return least, max(least, sum(count <= _MOST_IF_UNSETTLED[dim] for count in counts[1:]))
