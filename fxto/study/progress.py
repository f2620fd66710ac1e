"""How long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[str, int, int, str], None]
"""Called on every rank, or on rank 0 alone, with the stage, work done, total work, and a note."""


def silent(stage: str, done: int, total: int, note: str) -> None:
    """Report nothing."""
