"""A bound on how far the ranges, sets of sets and instances of a deck may expand."""

from fxto.errors import InputError

_LEAST, _PER_LINE = 20_000_000, 200  # members of sets
ELEMENT = 10
"""A node or an element takes about as much memory as this many members of a set."""


class Allowance:
    """Counts what a deck expands to, so that a short file cannot fill the memory."""

    def __init__(self, lines: int) -> None:
        self._left = _LEAST + _PER_LINE * lines

    def spend(self, members: int) -> None:
        self._left -= members
        if self._left < 0:
            raise InputError(
                "expands to far more than it lists, by its ranges, sets or instances; export the "
                "mesh with every node and element listed, and without the sets that are not needed"
            )
