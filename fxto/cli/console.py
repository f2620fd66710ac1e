"""What the command prints. Only rank 0 speaks. Results go to stdout, and the rest to stderr."""

import json
import logging
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Self

from fxto.runtime.environment import launcher_rank

_LOG_EVERY = 10.0  # seconds between lines in a log file


def say(text: str = "") -> None:
    if launcher_rank() == 0:
        print(text, flush=True)


def warn(text: str) -> None:
    if launcher_rank() == 0:
        print(f"warning: {text}", file=sys.stderr, flush=True)


def table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns. A header without rows prints nothing."""
    if len(rows) > 1:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        say("\n" + "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows))


def result(data: Mapping[str, Any], as_json: bool, *tables: Sequence[Sequence[str]]) -> None:
    if as_json:
        say(json.dumps(data, indent=2))
    else:
        for rows in tables:
            table(rows)
        say("\n".join(["", *data["notes"]]))
    for warning in data["warnings"]:
        warn(warning)


class Display(logging.Handler):
    """Progress and fxto's log: live bars on a terminal, and plain lines otherwise."""

    def __init__(self, left_in_all: Callable[[], float | None] = lambda: None) -> None:
        """Each stage shows its own time left, and beside it the seconds `left_in_all`."""
        super().__init__()
        self._left_in_all = left_in_all
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}
        self._stage, self._first, self._timed_from = "", 0, 0
        self._began = self._printed = 0.0

    def __enter__(self) -> Self:
        log = logging.getLogger("fxto")
        log.addHandler(self)
        log.setLevel(logging.INFO)
        log.propagate = False
        if sys.stderr.isatty() and launcher_rank() == 0:
            from rich import console, progress

            self._bars = progress.Progress(
                "{task.description:<12}",
                progress.BarColumn(bar_width=20),
                progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(compact=True, elapsed_when_finished=True),
                progress.TextColumn("{task.fields[note]}", markup=False),
                console=console.Console(stderr=True),
                refresh_per_second=4,
            )
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("fxto").removeHandler(self)
        if self._bars is not None:
            self._bars.stop()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)

    def __call__(self, stage: str, done: int, total: int, note: str) -> None:
        if (left := self._left_in_all()) is not None and done < total:
            note = f"({timedelta(seconds=round(left))} in all)  {note}"
        if self._bars is not None:
            if stage not in self._tasks:
                self._tasks[stage] = self._bars.add_task(stage, completed=done, note=note)
            self._bars.update(self._tasks[stage], completed=done, total=total, note=note)
        elif launcher_rank() == 0:
            self._line(stage, done, total, note)

    def _line(self, stage: str, done: int, total: int, note: str) -> None:
        now = time.monotonic()
        if stage != self._stage or done <= self._first:
            self._stage, self._first, self._timed_from = stage, done, 0
            return
        # The first step also compiles, so the pace is that of the later ones.
        is_first, left = not self._timed_from, ""
        if is_first:
            self._timed_from, self._began = done, now
        elif done > self._timed_from:
            seconds = (now - self._began) * (total - done) / (done - self._timed_from)
            left = f"{timedelta(seconds=round(seconds))} left  "
        if is_first or done == total or now - self._printed >= _LOG_EVERY:
            print(f"{stage} {done}/{total}  {left}{note}".rstrip(), file=sys.stderr, flush=True)
            self._printed = now
