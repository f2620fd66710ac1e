"""The mesh in a Nastran bulk data file, in small, large or free fields.

meshio is not used: it takes a local coordinate system for the global one, skips INCLUDE, and
drops elements in large fields. tests/formats/test_libraries.py shows it.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.included import deck_lines
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, rows_of
from fxto.formats.refusals import damaged

_INCLUDE = re.compile(r"""^[ \t]*INCLUDE\s+(?:'([^']+)'|"([^"]+)"|(\S+)).*""", re.I | re.M)
_CARDS = {
    "tetrahedron": "CTETRA",
    "hexahedron": "CHEXA",
    "prism": "CPENTA",
    "pyramid": "CPYRAM CPYRA",
    "triangle": "CTRIA3 CTRIA6 CTRIAR CPLSTS3 CPLSTS6 CPLSTN3 CPLSTN6",
    "quadrilateral": "CQUAD CQUAD4 CQUAD8 CQUAD9 CQUADR CSHEAR CPLSTS4 CPLSTS8 CPLSTN4 CPLSTN8",
    "line": "CROD CBAR CBEAM CTUBE",
}
_CELL_TYPE = {card: cell_type for cell_type, cards in _CARDS.items() for card in cards.split()}
# Other kinds of cell (such as axisymmetric ones), and cards that stand for further cards.
_REFUSED = ("CTRIA", "CTRAX", "CQUAD", "CHEX", "CTETR", "CPENT", "EGRID", "GRIDG", "BEGIN", "=")
_SMALL, _LARGE, _DATA_END = 8, 16, 72  # the columns of a field, and where the last one ends


def read_nastran(path: Path) -> Listing:
    """The sets are named by property ids, and as nodes_ID, elements_ID and spc_ID."""
    cards = defaultdict(list)
    for name, *fields in _cards(_bulk_data(path)):
        if name.startswith(_REFUSED) and name not in _CELL_TYPE:
            raise InputError(
                f"has the card {name}, which fxto does not read; export one plain list of GRID "
                "and of CTETRA, CHEXA, CTRIA3 or CQUAD4 cards"
            )
        cards[_CELL_TYPE.get(name, name)].append(fields)
    try:
        return _listing(cards)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise damaged("a card holds something else than the numbers expected") from None


def _bulk_data(path: Path) -> list[str]:
    lines: list[str] = []
    for line in deck_lines(path, _INCLUDE):
        line = line.partition("$")[0].rstrip().upper().expandtabs(_SMALL)
        if line.lstrip().startswith("ENDDATA"):
            return lines
        if line.split() == ["BEGIN", "BULK"]:
            lines.clear()
        elif line:
            lines.append(line)
    raise InputError("has no ENDDATA, so it seems truncated; export it again, or add that line")


def _cards(lines: list[str]) -> Iterator[list[str]]:
    """Each card's name and its fields, over all of its lines."""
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


def _real(text: str) -> float:
    """Nastran may leave out the E, as in 1.5-3. A blank is zero."""
    return float(re.sub(r"(?<=[\d.])D?(?=[-+])|D", "E", text) or 0)


def _listing(cards: dict[str, list[list[str]]]) -> Listing:
    grids = cards["GRID"]
    if system := next((row[1] for row in grids + cards["GRDSET"] if int(row[1] or 0)), None):
        raise InputError(
            f"has nodes in the coordinate system {system}; export them in the basic system"
        )
    tags = np.array([int(row[0]) for row in grids], np.int64)
    points = np.reshape([[_real(row[axis]) for axis in (2, 3, 4)] for row in grids], (-1, 3))
    node_sets = {f"nodes_{row[0]}": _members(row[1:], tags) for row in cards["SET1"]}
    for row in cards["SET3"]:
        if row[1] == "GRID":
            node_sets[f"nodes_{row[0]}"] = _members(row[2:], tags)
    for row in cards["SPC1"]:
        name = f"spc_{row[0]}"
        node_sets[name] = np.union1d(node_sets.get(name, tags[:0]), _members(row[2:], tags))
    # A SET1 may list elements, and does not say so.
    node_sets = {name: nodes for name, nodes in node_sets.items() if np.isin(nodes, tags).all()}
    blocks = [_block(kind, cards[kind], cards["SET3"], tags) for kind in _CARDS if cards[kind]]
    return Listing(tags, points, blocks, node_sets)


def _block(
    cell_type: str, rows: list[list[str]], sets: list[list[str]], tags: np.ndarray
) -> Elements:
    """A row holds the element's number, its property and its nodes."""
    columns = range(2, 2 + VERTEX_COUNT[cell_type])
    vertices = np.array([[int(row[column]) for column in columns] for row in rows], np.int64)
    rows_of(vertices.ravel(), tags)
    numbers, properties = np.array([(int(row[0]), int(row[1] or 0)) for row in rows], np.int64).T
    members = {str(p): np.flatnonzero(properties == p) for p in np.unique(properties) if p}
    for row in sets:
        if row[1] == "ELEM":
            listed = _members(row[2:], numbers)
            members[f"elements_{row[0]}"] = np.flatnonzero(np.isin(numbers, listed))
    return Elements(cell_type, vertices, members)


def _members(fields: list[str], known: np.ndarray) -> np.ndarray:
    """The numbers in a list. A range such as 1 THRU 9 may span gaps among those `known`."""
    items = [item for item in fields if item and item != "SKIN"]
    members = [int(item) for item in items if item != "THRU"]
    for at in (at for at, item in enumerate(items) if item == "THRU"):
        ends = int(items[at - 1]), int(items[at + 1])
        members = [number for number in members if number not in ends]
        members += map(int, known[(known >= ends[0]) & (known <= ends[1])])
    return np.array(members, np.int64)
