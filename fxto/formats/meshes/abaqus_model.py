"""The nodes, elements and sets that the keywords of an .inp file define."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from fxto.errors import InputError
from fxto.formats.meshes.abaqus_elements import Element, element_type
from fxto.formats.meshes.abaqus_keywords import Keyword, real
from fxto.formats.meshes.allowance import ELEMENT, Allowance
from fxto.formats.refusals import damaged, warn

_SURFACE_KINDS = {"ELEMENT": "surface", "NODE": "node surface"}


@dataclass
class Scope:
    """An instance of a part, or the whole model: each numbers and names things on its own."""

    # "node" or "element" → the file's number → the place in the model
    numbers: dict[str, dict[int, int]] = field(default_factory=lambda: defaultdict(dict))
    # (kind, name in capitals) → places in the model, as an ordered set
    sets: dict[tuple[str, str], dict[int, None]] = field(default_factory=dict)


def set_of(keyword: Keyword) -> tuple[str, str] | None:
    """Give the kind and the name of the set that a keyword adds to."""
    if keyword.name == "SURFACE":
        kind = _SURFACE_KINDS.get(keyword.choice("TYPE", tuple(_SURFACE_KINDS)))
        is_list = kind and not keyword.options.keys() & {"COMBINE", "CROP"}
        return (kind, keyword.option("NAME")) if kind and is_list else None
    for kind, option in (("node", "NSET"), ("element", "ELSET")):
        if keyword.name == option or (keyword.name == kind.upper() and keyword.options.get(option)):
            return kind, keyword.option(option)
    return None


class Model:
    """Takes in one keyword after another. The sides in a surface become elements of their own."""

    def __init__(self, allowance: Allowance) -> None:
        self.points: list[list[float]] = []
        self.elements: list[Element] = []
        self.scopes: dict[str, Scope] = {"": Scope()}  # by the instance's name, in capitals
        self.surplus: set[int] = set()  # nodes that elements list beyond those of their type
        self.allowance = allowance
        self._oddities: Counter[str] = Counter()  # what was chosen → how often
        self._examples: dict[str, str] = {}
        self._reading = ""  # the name of the set that is being read

    def read(self, keyword: Keyword, scope: Scope) -> None:
        """Take in a *NODE, *ELEMENT, *NSET, *ELSET or *SURFACE."""
        read = {"NODE": self._nodes, "ELEMENT": self._elements, "SURFACE": self._surface}
        named = set_of(keyword)
        self._reading = named[1] if named else ""
        members = dict.fromkeys(read.get(keyword.name, self._set)(keyword, scope))
        if named:
            scope.sets.setdefault((named[0], named[1].upper()), {}).update(members)

    def remark_on_oddities(self) -> None:
        for text, count in self._oddities.items():
            warn(f"{text} ({count:,}, such as {self._examples[text]})")

    def find(self, scope: Scope, kind: str, item: str) -> Iterable[int] | None:
        """Look up a number or a set's name. Either may follow an instance's name."""
        for owner, name in self._readings(scope, item):
            if name.isdecimal() and int(name) in owner.numbers[kind]:
                return [owner.numbers[kind][int(name)]]
            if (members := owner.sets.get((kind, name.upper()))) is not None:
                self.allowance.spend(len(members))
                return members
        return None

    def _readings(self, scope: Scope, item: str) -> Iterator[tuple[Scope, str]]:
        yield scope, item
        for instance, dot, name in (item.partition("."), item.rpartition(".")):
            if dot and instance.upper() in self.scopes:
                yield self.scopes[instance.upper()], name

    def _note(self, text: str, example: str) -> None:
        self._oddities[text] += 1
        self._examples.setdefault(text, example)

    def _define[T](self, items: list[T], item: T, scope: Scope, kind: str, number: str) -> int:
        """Give a node or an element its place. If its number comes again, the last one counts."""
        place = scope.numbers[kind].setdefault(int(number), len(items))
        if place == len(items):
            items.append(item)
        elif items[place] != item:
            items[place] = item
            self._note(f"some {kind}s are listed twice, and the last counts", f"{kind} {number}")
        return place

    def _nodes(self, keyword: Keyword, scope: Scope) -> Iterator[int]:
        if keyword.choice("SYSTEM", ("RECTANGULAR",)) != "RECTANGULAR":
            raise InputError("has nodes in a cylindrical or spherical system; export x, y and z")
        for number, *values in keyword.rows():
            point = [real(x) for x in [*values, "", "", ""][:3]]
            yield self._define(self.points, point, scope, "node", number)

    def _elements(self, keyword: Keyword, scope: Scope) -> Iterator[int]:
        name = keyword.option("TYPE").upper()
        cell_type, count = element_type(name)
        for number, *items in _records(keyword, count):
            nodes = [self._node(scope, item) for item in items[:count]]
            if cell_type == "line":  # its middle node stands between its ends
                nodes.insert(1, nodes.pop())
            elif cell_type and len(items) > count:
                text = f"some {name} elements list more than {count} nodes, and the first count"
                self._note(text, f"element {number}")
                for item in filter(None, items[count:]):
                    self.surplus.update(self.find(scope, "node", item) or ())
            element = Element(cell_type, nodes, name)
            yield self._define(self.elements, element, scope, "element", number)

    def _node(self, scope: Scope, item: str) -> int:
        if item.isdecimal() and (place := scope.numbers["node"].get(int(item))) is not None:
            return place
        if len(found := list(self.find(scope, "node", item) or ())) != 1:
            raise damaged(f"it uses node {item[:80]}, which is not listed")
        return found[0]

    def _members(self, scope: Scope, kind: str, item: str) -> Iterable[int]:
        if (found := self.find(scope, kind, item)) is not None:
            return found
        if not item.rpartition(".")[2].isdecimal():
            raise InputError(
                f"uses the {kind} set {item[:80]} before it is defined; define it first, or export "
                "it again if it is truncated"
            )
        text = f"sets list {kind}s that do not exist, and those are skipped"
        self._note(text, f"{kind} {item} in {self._reading}")
        return ()

    def _set(self, keyword: Keyword, scope: Scope) -> Iterator[int]:
        kind = "node" if keyword.name == "NSET" else "element"
        if instance := keyword.options.get("INSTANCE"):
            if instance.upper() not in self.scopes:
                raise damaged(f"it uses the instance {instance}, which is not listed")
            scope = self.scopes[instance.upper()]
        if kind == "node" and "ELSET" in keyword.options:
            for element in self._members(scope, "element", keyword.option("ELSET")):
                self.allowance.spend(len(self.elements[element].nodes))
                yield from self.elements[element].nodes
        for row in keyword.rows():
            if "GENERATE" in keyword.options:
                yield from self._range(scope.numbers[kind], row)
            else:
                for item in filter(None, row):
                    yield from self._members(scope, kind, item)

    def _range(self, known: dict[int, int], row: list[str]) -> Iterator[int]:
        """A range may span gaps in the numbers, and be far longer than the mesh."""
        first, last, step = [*row, "", ""][:3]
        span = range(int(first), int(last or first) + 1, int(step or 1))
        if not span or span.step < 0:
            raise damaged(f"the range from {first} to {last} does not rise")
        length = (span.stop - 1 - span.start) // span.step + 1
        self.allowance.spend(min(length, len(known)))
        listed = span if length < len(known) else (n for n in known if n in span)
        return (known[number] for number in listed if number in known)

    def _surface(self, keyword: Keyword, scope: Scope) -> Iterator[int]:
        name = keyword.option("NAME")
        if (named := set_of(keyword)) is None:
            self._note("surfaces that list no sides or nodes give no group", name)
            return
        for item, label, *_ in ([*row, ""] for row in keyword.rows() if row[0]):
            if named[0] == "node surface":
                yield from self._members(scope, "node", item)
                continue
            for element in self._members(scope, "element", item):
                first = len(self.elements)
                self.elements += self.elements[element].sides(label.upper(), name)
                self.allowance.spend(ELEMENT * (len(self.elements) - first))
                yield from range(first, len(self.elements))


def _records(keyword: Keyword, count: int) -> Iterator[list[str]]:
    """Yield each element's number and at least `count` nodes, which may take several lines.

    One line may hold more, as when the type of a second-order mesh was edited. It may then go on
    after a comma, in a line that is too short for an element.
    """
    record: list[str] = []
    goes_on = False
    for line, row in zip(keyword.lines, keyword.rows(), strict=True):
        if len(record) > count and not (goes_on and len(row) <= count):
            yield record
            record = []
        if 0 < len(record) <= count < len(record) + len(row) - 1:
            break  # the next element would make up for a missing node
        record += row
        goes_on = len(record) > count + 1 and line.endswith(",")
    if 0 < len(record) <= count:
        raise damaged(f"element {record[0][:80]} does not have {count} nodes")
    if record:
        yield record
