"""Split an Abaqus or CalculiX .inp file into keywords, and know its element types."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fxto.errors import InputError
from fxto.formats.meshes.included import deck_lines
from fxto.formats.refusals import damaged

_INCLUDE = re.compile(r'^[ \t]*\*INCLUDE\s*,\s*INPUT\s*=\s*"?([^"\n,]+)"?.*', re.I | re.M)
_FIELD = re.compile(r'(?:"[^"]*"|[^,])+')
_MESH_KEYWORDS = ("NODE", "ELEMENT", "NSET", "ELSET", "SURFACE")
# The first group of each pattern is the count of nodes, and it decides the cell type.
_SOLID = re.compile(r"D?C3D(4|10|8|20|27|6|15|5)[A-Z]*")
_PLANE = re.compile(r"(?:CPS|CPEG?|DC2D|D?S|STRI|(?:SF)?M3D)([34689])[A-Z]*5?[A-Z]*")
_TRUSS = re.compile(r"T[23]D([23])[A-Z]*")
_BEAM = re.compile(r"B[23]([123])[A-Z]*")
_SOLID_TYPES = {
    "tetrahedron": (4, 10),
    "hexahedron": (8, 20, 27),
    "prism": (6, 15),
    "pyramid": (5,),
}
_WITHOUT_VOLUME = (
    "R2D",
    "R3D",
    "RB",
    "MASS",
    "ROTARYI",
    "SPRING",
    "DASHPOT",
    "CONN",
    "DCOUP",
    "GAP",
)


@dataclass(frozen=True)
class Keyword:
    """A line such as `*Nset, nset=wall`, and the data lines that follow it."""

    name: str  # in capitals, without spaces
    options: dict[str, str]  # their names are in capitals too
    lines: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[list[str]]:
        for line in self.lines:
            yield [item.strip().strip('"') for item in line.rstrip(", \t").split(",")]

    def option(self, name: str) -> str:
        if not self.options.get(name):
            raise damaged(f"*{self.name} has no {name}")
        return self.options[name]


def read_keywords(path: Path) -> list[Keyword]:
    keywords: list[Keyword] = []
    heading, last = "", "\n"
    for last in deck_lines(path, _INCLUDE):
        line = last.strip()
        if not line or line.startswith("**"):
            continue
        if heading.endswith(",") and re.match(r"[A-Za-z ]+=|(?i:generate|internal)\b", line):
            keywords.pop()
            line = heading + line
        heading = line if line.startswith("*") else ""
        if heading:
            keywords.append(_keyword(heading, path))
        elif keywords:
            keywords[-1].lines.append(line)
    if not any(keyword.name == "NODE" for keyword in keywords):
        raise InputError("has no *NODE; give a whole Abaqus or CalculiX input file")
    # The format has no mark at its end, and a number that is cut short is still a number.
    if keywords[-1].name in _MESH_KEYWORDS and not last.endswith("\n"):
        raise InputError("seems truncated in its last line; if it is whole, add a line break")
    return keywords


def _keyword(line: str, path: Path) -> Keyword:
    name, *items = _FIELD.findall(line)
    pairs = (item.partition("=") for item in items)
    options = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
    keyword = Keyword(name[1:].replace(" ", "").upper(), options)
    if keyword.name == "INCLUDE":
        raise damaged("*INCLUDE has no INPUT")
    if keyword.name in _MESH_KEYWORDS and "INPUT" in options:
        source = path.parent / options["INPUT"]
        if not source.is_file():
            raise InputError(
                f"includes {source.name}, which does not exist; put it beside the deck"
            )
        lines = map(str.strip, deck_lines(source, _INCLUDE))
        keyword.lines.extend(line for line in lines if line and not line.startswith("**"))
    return keyword


def element_type(name: str) -> tuple[str | None, int]:
    """The cell type and the count of nodes. Springs, masses and rigid elements have no type."""
    name = name.upper()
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
