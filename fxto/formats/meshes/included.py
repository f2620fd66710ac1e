"""The lines of a solver's input deck, with the files that it includes in their places."""

import re
from collections.abc import Iterator
from pathlib import Path

from fxto.errors import InputError
from fxto.formats.refusals import read_bytes


def deck_lines(path: Path, include: re.Pattern[str], above: tuple[Path, ...] = ()) -> Iterator[str]:
    """Lines keep their ends. The last group that `include` matches holds a file's name."""
    text = _decoded(read_bytes(path)).replace("\r\n", "\n").replace("\r", "\n")
    at, chain = 0, (*above, path)
    for found in include.finditer(text):
        yield from text[at : found.start()].splitlines(keepends=True)
        at, name = found.end(), "".join(map(str.strip, found[found.lastindex or 0].splitlines()))
        # Solvers look in the main deck's folder, and some beside the including file.
        places = [file.parent / name.replace("\\", "/") for file in (chain[0], path)]
        other = next((place for place in places if place.is_file()), None)
        if other is None:
            raise InputError(f"includes {name}, which does not exist; put it beside the deck")
        if any(other.samefile(file) for file in chain):
            raise InputError(f"includes {name} within itself; remove that line")
        yield from deck_lines(other, include, chain)
    yield from text[at:].splitlines(keepends=True)


def _decoded(data: bytes) -> str:
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
