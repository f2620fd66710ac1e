"""Warnings about users' files, raised deep in a reader and wanted in a run's summary and report."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[list[str] | None] = ContextVar("remarks", default=None)
_last_collected: list[str] = []


def remark(text: str) -> None:
    """Say what was chosen or left out in reading a file. It is logged, unless it is collected."""
    if (collected := _collected.get()) is None:
        logging.getLogger("fxto").warning("%s", text)
    elif text not in collected:
        collected.append(text)


def remark_if_new(text: str) -> None:
    """Remark from a step that may follow a check, which has then collected the same words."""
    if text not in _last_collected:
        remark(text)


@contextmanager
def collecting_remarks() -> Iterator[list[str]]:
    """Collect this rank's remarks in a list, in place of logging them."""
    remarks: list[str] = []
    token = _collected.set(remarks)
    try:
        yield remarks
    finally:
        _collected.reset(token)
        _last_collected[:] = remarks
