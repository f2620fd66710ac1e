"""The lines of a solver's input deck, with the files that it includes in their places."""

import io
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fxto.errors import InputError
from fxto.formats.meshes.text import decoded
from fxto.formats.refusals import read_bytes, warn

_DEEPEST = 50  # files that include one another
_MOST_REPEATS = 200  # of one file; files that each include the next one twice would never end


class Deck:
    """A main file and those that it includes. The last group of `include` holds a file's name."""

    def __init__(self, path: Path, include: re.Pattern[str]) -> None:
        self.path = path
        self._include = include
        self._reads: Counter[str] = Counter()

    def lines(self) -> Iterator[str]:
        """Yield all lines, with their ends."""
        return self._lines((self.path,))

    def included(self, name: str, above: tuple[Path, ...] = ()) -> Iterator[str]:
        """Yield the lines of a file that is named in the last of the files `above`."""
        above = above or (self.path,)
        path = _located(name, [self.path.parent, above[-1].parent])
        if any(path.samefile(file) for file in above):
            raise InputError(f"includes {name} within itself; remove that line")
        self._reads[real := os.path.realpath(path)] += 1
        if len(above) > _DEEPEST or self._reads[real] > _MOST_REPEATS:
            raise InputError(
                f"includes {name} more than {_MOST_REPEATS} times, or more than {_DEEPEST} files "
                "deep; export the deck as one file"
            )
        return self._lines((*above, path))

    def _lines(self, chain: tuple[Path, ...]) -> Iterator[str]:
        text, at = decoded(read_bytes(chain[-1])), 0
        for found in self._include.finditer(text):
            yield from io.StringIO(text[at : found.start()])
            at, name = found.end(), found[found.lastindex or 0]
            yield from self.included("".join(map(str.strip, name.splitlines())), chain)
        yield from io.StringIO(text[at:])


def _located(name: str, folders: list[Path]) -> Path:
    """Find an included file. Solvers look beside the main deck, and some beside the including file.

    A deck from another machine may give a folder that is gone, or other capitals.
    """
    relative = Path(name.replace("\\", "/"))
    places = [folder / relative for folder in folders]
    for place in places:
        if os.path.isfile(place):
            return place
    is_absolute = relative.is_absolute() or re.match("[A-Za-z]:", name)
    for folder in [place.parent for place in places] + (folders if is_absolute else []):
        with suppress(OSError, ValueError):
            alike = [
                path for path in folder.iterdir() if path.name.lower() == relative.name.lower()
            ]
            if len(alike) == 1 and alike[0].is_file():
                warn(f"the included {name} does not exist, so {alike[0]} is read")
                return alike[0]
    raise InputError(f"includes {name[:200]}, which does not exist; put it beside the deck")
