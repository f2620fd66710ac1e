"""Split a Nastran bulk data file into cards, in small, large or free fields."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from fxto.errors import InputError
from fxto.formats.meshes.included import Deck
from fxto.formats.refusals import warn

_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\s+(?:'([^']+)'|"([^"]+)"|(\S+)).*""", re.I | re.M)
_MESH_CARD = re.compile(r" *(GRID|CTETRA|CHEXA|CTRIA\w|CQUAD\w?)\*?[ ,]+\d")
_SMALL, _LARGE, _DATA_END = 8, 16, 72  # the columns of a field, and where the last one ends

Cards = dict[str, list[list[str]]]
"""The name of a card → the fields of each such card."""


def read_cards(path: Path) -> Iterator[list[str]]:
    """Yield each card of the bulk data, as its name and its fields."""
    return _cards(_bulk_data(path))


def real(text: str) -> float:
    """Read a number that may leave out the E, as in 1.5-3. A blank is zero."""
    return float(re.sub(r"(?<=[\d.])D?(?=[-+])|D", "E", text) or 0)


def _bulk_data(path: Path) -> list[str]:
    deck = Deck(path, _INCLUDE).lines()
    stream = (line.partition("$")[0].rstrip().upper().expandtabs(_SMALL) for line in deck)
    lines: list[str] = []
    begun = False  # an included file may say BEGIN BULK again
    for line in stream:
        if line.lstrip().startswith("ENDDATA"):
            _remark_on_the_rest(stream)
            return lines
        if line.split() == ["BEGIN", "BULK"]:
            if not begun:
                lines.clear()
            begun = True
        elif line:
            begun = begun or bool(_MESH_CARD.match(line))
            lines.append(line)
    raise InputError("has no ENDDATA, so it seems truncated; export it again, or add that line")


def _remark_on_the_rest(lines: Iterator[str]) -> None:
    with suppress(InputError):  # what is included after the end need not exist
        if any(map(_MESH_CARD.match, lines)):
            warn(
                "the nodes and elements after the first ENDDATA are left out; to read "
                "them, remove that line, which may be in an included file"
            )


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Yield each card's name and its fields, over all of its lines."""
    card: list[str] = []
    expected = ""
    for line in lines:
        head, fields, mark = _fields(line)
        if head[:1] not in ("", "+", "*"):
            if card:
                yield card
            card = [head.rstrip("*").strip()]
        elif not card or (head[1:] and expected[1:] and head[1:].strip() != expected[1:].strip()):
            raise InputError(
                f"has a line that does not follow the card it continues ({line[:_SMALL].strip()}); "
                "export it again"
            )
        card += fields
        expected = mark
    if card:
        yield card


def _fields(line: str) -> tuple[str, list[str], str]:
    """A line's first field, its data, and the mark by which the next line continues it."""
    is_free = "," in line[:_DATA_END]
    head = (line.partition(",")[0] if is_free else line[:_SMALL]).strip()
    width = _LARGE if "*" in head else _SMALL
    starts = range(_SMALL, _DATA_END, width)
    if not is_free:
        return head, [line[at : at + width].strip() for at in starts], line[_DATA_END:][:_SMALL]
    fields = [item.strip() for item in line.split(",")[1:]]
    has_mark = len(fields) == len(starts) + 1 and not fields[-1][:1].isdigit()
    mark = fields.pop() if has_mark or fields[-1] in ("+", "*") else ""
    return head, fields + [""] * (-len(fields) % len(starts)), mark
