"""Bounds on the multiplier of a limit on an extreme: a peak, or a lowest mode.

Such a gradient sees only what is near the extreme now. A multiplier that is solved for afresh in
each step would fall to zero as soon as the limit holds, and all members would thin at full speed.
It would soar when one place fails, and every variable would then chase that place. So it stays
within a factor of its *price*, which follows it slowly.
"""

_FACTOR = 2.0
_RISING, _FALLING = 0.1, 0.05  # the power of their ratio by which the price follows in a step
_LEAST, _MOST = 0.02, 30.0  # of the price, against the objective, which is about its natural size
_STUBBORN = 2.0  # likewise: a higher price means that some place resists, and not the whole part


def multiplier_bounds(price: float, objective: float) -> tuple[float, float]:
    """An idle limit comes to cost nothing, but can still stop a member that grows too thin."""
    return max(price - _LEAST * objective, 0) / _FACTOR, _FACTOR * max(price, objective)


def next_price(price: float, multiplier: float, objective: float) -> float:
    """`objective` is the size of the objective, and `multiplier` that of the last step."""
    ratio = max(multiplier / price, 1 / _FACTOR)
    price *= ratio ** (_RISING if ratio > 1 else _FALLING)
    return min(max(price, _LEAST * objective), _MOST * objective)


def breadth(price: float, objective: float) -> float:
    """How far a peak's gradient still heeds the cool members, which would only add weight."""
    return min(_STUBBORN * objective / price, 1.0) ** 2
