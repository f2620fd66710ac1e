"""The nodes, elements and sets that the keywords of an .inp file define."""

from collections import defaultdict
from dataclasses import dataclass, field

from fxto.errors import InputError
from fxto.formats.meshes.abaqus_keywords import Keyword, element_type
from fxto.formats.meshes.listing import FACET, VERTEX_COUNT
from fxto.formats.refusals import damaged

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


@dataclass(frozen=True)
class Element:
    cell_type: str | None
    nodes: list[int]  # places in `Model.points`, the vertices first
    is_shell: bool = False


@dataclass
class Scope:
    """An instance of a part, or the whole model: each numbers and names things on its own."""

    # "node" or "element" → the file's number → the place in the model
    numbers: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    # ("node", "element" or "surface", name in capitals) → places in the model
    sets: dict[tuple[str, str], list[int]] = field(default_factory=dict)


class Model:
    """Takes in one keyword after another. The sides in a surface become elements of their own."""

    def __init__(self) -> None:
        self.points: list[list[float]] = []
        self.elements: list[Element] = []
        self.scopes: dict[str, Scope] = {"": Scope()}  # by the instance's name, in capitals
        self.spelling: dict[str, str] = {}  # a name in capitals → as the file first has it

    def read(self, keyword: Keyword, scope: Scope) -> None:
        if keyword.name == "NODE":
            self._nodes(keyword, scope)
        elif keyword.name == "ELEMENT":
            self._elements(keyword, scope)
        elif keyword.name in ("NSET", "ELSET"):
            self._set(keyword, scope)
        elif keyword.name == "SURFACE":
            self._surface(keyword, scope)

    def key(self, name: str) -> str:
        self.spelling.setdefault(name.upper(), name)
        return name.upper()

    def _add(self, scope: Scope, kind: str, name: str | None, members: list[int]) -> None:
        if name:
            scope.sets.setdefault((kind, self.key(name)), []).extend(members)

    def _number(self, scope: Scope, kind: str, number: str, place: int) -> None:
        if scope.numbers[kind].setdefault(int(number), place) != place:
            raise damaged(f"two {kind}s have the number {number}")

    def _nodes(self, keyword: Keyword, scope: Scope) -> None:
        if keyword.options.get("SYSTEM", "R").upper() != "R":
            raise InputError("has nodes in a cylindrical or spherical system; export x, y and z")
        first = len(self.points)
        for number, *values in keyword.rows():
            self._number(scope, "node", number, len(self.points))
            self.points.append([real(x) for x in [*values, "", "", ""][:3]])
        self._add(scope, "node", keyword.options.get("NSET"), list(range(first, len(self.points))))

    def _elements(self, keyword: Keyword, scope: Scope) -> None:
        name, first = keyword.option("TYPE").upper(), len(self.elements)
        cell_type, count = element_type(name)
        record: list[str] = []
        for row in keyword.rows():
            record += row
            if len(record) <= count:  # it goes on in the next line
                continue
            if len(record) > count + 1 and cell_type not in ("line", None):
                raise damaged(f"element {record[0]} does not have {count} nodes")
            nodes = [n for item in record[1 : count + 1] for n in self._find(scope, "node", item)]
            if cell_type == "line":  # its middle node stands between its ends
                nodes.insert(1, nodes.pop())
            self._number(scope, "element", record[0], len(self.elements))
            self.elements.append(Element(cell_type, nodes, name.startswith(("S", "DS", "M"))))
            record = []
        if record:
            raise damaged(f"element {record[0]} does not have {count} nodes")
        members = list(range(first, len(self.elements)))
        self._add(scope, "element", keyword.options.get("ELSET"), members)

    def _set(self, keyword: Keyword, scope: Scope) -> None:
        kind, members = "node" if keyword.name == "NSET" else "element", []
        source = self.scopes.get(keyword.options.get("INSTANCE", "?").upper(), scope)
        if source is scope and "INSTANCE" in keyword.options:
            raise damaged(
                f"it uses the instance {keyword.options['INSTANCE']}, which is not listed"
            )
        if kind == "node" and "ELSET" in keyword.options:
            elements = self._find(source, "element", keyword.option("ELSET"))
            members += [node for element in elements for node in self.elements[element].nodes]
        for row in keyword.rows():
            if "GENERATE" in keyword.options:  # a range may span gaps in the numbers
                first, last, step = map(int, [*row, "1"][:3])
                span, known = range(first, last + 1, step), source.numbers[kind]
                listed = span if len(span) < len(known) else (n for n in known if n in span)
                members += [known[number] for number in listed if number in known]
            else:
                members += [m for item in row if item for m in self._find(source, kind, item)]
        self._add(scope, kind, keyword.option(keyword.name), members)

    def _surface(self, keyword: Keyword, scope: Scope) -> None:
        name, kind = keyword.option("NAME"), keyword.options.get("TYPE", "ELEMENT").upper()
        if kind not in ("NODE", "ELEMENT") or keyword.options.keys() & {"COMBINE", "CROP"}:
            return  # it is no list of sides, and gives no group
        for item, label, *_ in ([*row, ""] for row in keyword.rows()):
            if kind == "NODE":
                self._add(scope, "node", name, self._find(scope, "node", item))
            elif item:
                first = len(self.elements)
                for element in self._find(scope, "element", item):
                    self.elements += _sides(self.elements[element], label.upper(), name)
                self._add(scope, "surface", name, list(range(first, len(self.elements))))

    def _find(self, scope: Scope, kind: str, item: str) -> list[int]:
        """What a number or a set's name stands for. Either may follow an instance's name."""
        if item.isdecimal() and int(item) in scope.numbers[kind]:
            return [scope.numbers[kind][int(item)]]
        if (kind, item.upper()) in scope.sets:
            return scope.sets[kind, item.upper()]
        instance, _, rest = item.partition(".")
        if rest and instance.upper() in self.scopes:
            return self._find(self.scopes[instance.upper()], kind, rest)
        raise damaged(f"it uses {kind} {item}, which is not listed before")


def real(text: str) -> float:
    """A number as Fortran writes it. A blank is zero."""
    return float(text.upper().replace("D", "E") or 0)


def _sides(element: Element, label: str, surface: str) -> list[Element]:
    """With no label, all sides: those inside the body are never selected."""
    if element.cell_type not in _SIDES:
        return []
    if element.is_shell and label in ("", "SPOS", "SNEG"):
        return [Element(element.cell_type, element.nodes[: VERTEX_COUNT[element.cell_type]])]
    # Abaqus calls a shell's edges E1 and on. CalculiX's S3 and on would be mistaken for others.
    letter = "E" if element.is_shell else "S"
    sides = {f"{letter}{n}": side for n, side in enumerate(_SIDES[element.cell_type], start=1)}
    if label and label not in sides:
        raise InputError(f"has the side {label} in the surface {surface}; use {', '.join(sides)}")
    chosen = [sides[label]] if label else sides.values()
    return [Element(FACET[element.cell_type], [element.nodes[i] for i in side]) for side in chosen]
