"""The mesh in a Nastran or OptiStruct bulk data file.

meshio is not used: it takes a local coordinate system for the global one, skips INCLUDE, and
drops elements in large fields. tests/formats/test_libraries.py shows it.
"""

from collections import defaultdict
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.meshes.allowance import Allowance
from fxto.formats.meshes.left_out import remark_on_connectors
from fxto.formats.meshes.listing import VERTEX_COUNT, Elements, Listing, padded, rows_of
from fxto.formats.meshes.nastran_cards import Cards, read_cards
from fxto.formats.meshes.nastran_points import grid_points
from fxto.formats.meshes.nastran_sets import element_sets, node_sets
from fxto.formats.refusals import damaged

# Cell type → the most nodes that a card may list → those cards.
_CARDS = {
    "tetrahedron": {10: "CTETRA"},
    "hexahedron": {20: "CHEXA"},
    "prism": {15: "CPENTA"},
    "pyramid": {13: "CPYRAM CPYRA"},
    "triangle": {3: "CTRIA3 CTRIAR CPLSTS3 CPLSTN3", 6: "CTRIA6 CPLSTS6 CPLSTN6"},
    "quadrilateral": {
        4: "CQUAD4 CQUADR CSHEAR CPLSTS4 CPLSTN4",
        8: "CQUAD8 CPLSTS8 CPLSTN8",
        9: "CQUAD CQUAD9",
    },
    "line": {2: "CROD CBAR CBEAM CTUBE"},
}
_ELEMENTS = {
    card: (cell_type, count)
    for cell_type, by_count in _CARDS.items()
    for count, cards in by_count.items()
    for card in cards.split()
}
# Other kinds of cell (such as axisymmetric ones), and cards that stand for further cards.
_REFUSED = (
    *("CTRIA", "CTRAX", "CQUAD", "CHEX", "CTETR", "CPENT", "CTAXI", "CQAXI", "CTPSTN", "CQPSTN"),
    *("EGRID", "GRIDG", "BEGIN", "="),
)
# How the cards begin that make the structure more than its cells.
_CONNECTORS = (
    *("RBE", "RBAR", "RROD", "RSPLINE", "RSSCON", "RTRPLT", "RJOINT", "MPC", "GENEL", "DMIG"),
    *("CELAS", "CBUSH", "CGAP", "CWELD", "CFAST", "CSEAM", "CONROD", "CBEND", "CBEAM3"),
    *("CONM", "CMASS", "NSM", "BCTABL", "BCTSET", "BCONECT", "BGSET", "CONTACT", "TIE"),
)
_SECTIONS = ("PSHELL", "PCOMP", "PSHEAR", "PBAR", "PBEAM", "PROD", "PTUBE")  # how their cards begin


def read_nastran(path: Path) -> Listing:
    """Read the mesh. Its sets go by property ids, and as nodes_ID, elements_ID and spc_ID."""
    cards: Cards = defaultdict(list)
    elements: Cards = defaultdict(list)  # by cell type: the card's name, number, property and nodes
    for name, *fields in read_cards(path):
        if name in _ELEMENTS:
            cell_type, count = _ELEMENTS[name]
            elements[cell_type].append([name, *fields[: 2 + count]])
        elif name.startswith(_REFUSED):
            raise InputError(
                f"has the card {name[:80]}, which fxto does not read; export one plain list of "
                "GRID and of CTETRA, CHEXA, CTRIA3 or CQUAD4 cards"
            )
        else:
            cards[name].append(fields)
    remark_on_connectors({n: len(rows) for n, rows in cards.items() if n.startswith(_CONNECTORS)})
    try:
        return _listing(cards, elements)
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise damaged("a card holds something else than the numbers expected") from None


def _listing(cards: Cards, elements: Cards) -> Listing:
    tags, points = grid_points(cards)
    allowance = Allowance(sum(map(len, (*cards.values(), *elements.values()))))
    numbers = np.array([int(row[1]) for rows in elements.values() for row in rows], np.int64)
    nodes, on_sets = node_sets(cards, tags, numbers, allowance)
    blocks = [_block(kind, elements[kind], cards, allowance) for kind in _CARDS if kind in elements]
    for block in blocks:
        rows_of(block.vertices.ravel(), tags)
    return Listing(tags, points, blocks, nodes, planes=_planes(cards, elements), on_sets=on_sets)


def _block(cell_type: str, rows: list[list[str]], cards: Cards, allowance: Allowance) -> Elements:
    end = 3 + VERTEX_COUNT[cell_type]
    vertices = np.array([[int(row[column]) for column in range(3, end)] for row in rows], np.int64)
    midside = padded([[int(node) for node in row[end:] if node.strip("0")] for row in rows])
    numbers, properties = np.array([(int(row[1]), int(row[2] or 0)) for row in rows], np.int64).T
    ids, counts = np.unique(properties, return_counts=True)
    by_property = np.split(np.argsort(properties, kind="stable"), np.cumsum(counts)[:-1])
    members = {str(p): some for p, some in zip(ids, by_property, strict=True) if p}
    members |= element_sets(cards, numbers, allowance)
    # A blank property id is the element's own number.
    sections = [int(row[0]) for name in cards if name.startswith(_SECTIONS) for row in cards[name]]
    stiffens = np.isin(np.where(properties, properties, numbers), sections).any()
    return Elements(cell_type, vertices, members, midside, bool(stiffens))


def _planes(cards: Cards, elements: Cards) -> frozenset[str]:
    """Plane strain is said by CPLSTN, or by a PSHELL whose bending material is -1."""
    shells = {row[0]: "strain" if row[3] == "-1" else "stress" for row in cards["PSHELL"]}
    by_card = {"CPLSTS": "stress", "CPLSTN": "strain"}
    rows = (row for kind in ("triangle", "quadrilateral") for row in elements.get(kind, ()))
    return frozenset(filter(None, (by_card.get(row[0][:6], shells.get(row[2])) for row in rows)))
