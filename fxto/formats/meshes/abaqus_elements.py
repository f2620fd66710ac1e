"""The element types of Abaqus and CalculiX, and how they number their sides."""

import re
from dataclasses import dataclass

from fxto.errors import InputError
from fxto.formats.meshes.listing import FACET, SOLIDS, VERTEX_COUNT

# The first group of each pattern is the count of nodes, and it decides the cell type.
_SOLID = re.compile(r"D?C3D(4|10|8|20|27|6|15|5)[A-Z]*")
_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D|D?S|STRI|(?:SF)?M3D)([34689])[A-Z]*(?:5[A-Z]*)?")
_TRUSS = re.compile(r"T[23]D([23])[A-Z]*")
_BEAM = re.compile(r"(?:B|PIPE)[23]([123])[A-Z]*")
_SOLID_TYPES = {
    "tetrahedron": (4, 10),
    "hexahedron": (8, 20, 27),
    "prism": (6, 15),
    "pyramid": (5,),
}
_WITHOUT_VOLUME = (
    *("R2D", "R3D", "RB", "MASS", "ROTARYI", "SPRING", "DASHPOT", "CONN", "DCOUP", "GAP"),
    "JOINT",
)
# The vertices of the sides S1, S2 and on.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quadrilateral": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetrahedron": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}


@dataclass(frozen=True, slots=True)
class Element:
    """An element of the deck, or a side of one that a surface lists."""

    cell_type: str | None
    nodes: list[int]  # places in the model's points, the vertices first
    name: str = ""  # of its type, as in C3D8R. A side has none.

    @property
    def plane(self) -> str | None:
        return {"CPS": "stress", "CPE": "strain"}.get(self.name[:3])

    def sides(self, label: str, surface: str) -> list["Element"]:
        """List the sides with a label. With none, all: those inside the body are never selected."""
        if self.cell_type not in _SIDES:
            return []
        edges, is_shell = _SIDES[self.cell_type], self.name.startswith(("S", "DS", "M"))
        faces = ["SPOS", "SNEG", "SP", "SN", *(["", "S1", "S2"] if is_shell else [])]
        if label in faces and self.cell_type not in SOLIDS:
            return [Element(self.cell_type, self.nodes[: VERTEX_COUNT[self.cell_type]])]
        # Abaqus calls a shell's edges E1 and on, and CalculiX S3 and on.
        firsts = {"E": 1, "S": 3} if is_shell else {"S": 1}
        sides = {f"{s}{n}": side for s in firsts for n, side in enumerate(edges, firsts[s])}
        if label and label not in sides:
            raise InputError(
                f"has the side {label} in the surface {surface}; use {', '.join(sides)}"
            )
        chosen = [sides[label]] if label else edges
        return [Element(FACET[self.cell_type], [self.nodes[i] for i in side]) for side in chosen]


def element_type(name: str) -> tuple[str | None, int]:
    """Give the cell type and the count of nodes. Springs, masses and rigid elements have none."""
    if found := _SOLID.fullmatch(name):
        count = int(found[1])
        return next(kind for kind, counts in _SOLID_TYPES.items() if count in counts), count
    if found := _PLANE.fullmatch(name):
        return "triangle" if found[1] in "36" else "quadrilateral", int(found[1])
    if found := _TRUSS.fullmatch(name):
        return "line", int(found[1])
    if found := _BEAM.fullmatch(name):
        return "line", 3 if found[1] == "2" else 2
    if name.startswith(_WITHOUT_VOLUME):
        return None, 0
    raise InputError(
        f"has elements of the type {name}, which fxto does not read; "
        "mesh it with C3D, CPS or CPE elements"
    )
