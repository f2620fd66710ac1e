"""What a STEP file states and gmsh does not report: its unit, tolerance, bodies and other files."""

import contextlib
import re
from dataclasses import dataclass

from fxto.errors import InputError
from fxto.formats.refusals import damaged
from fxto.formats.units import unit_name

STEP_SUFFIXES = (".step", ".stp")
_EXPONENTS = {"KILO": 6, "": 3, "DECI": 2, "CENTI": 1, "MILLI": 0, "MICRO": -3, "NANO": -6}  # of mm
_STATEMENT = re.compile(rb"(?:;|\*/)\s*(?=#\d+\s*=)")
_WANTED = re.compile(rb"UNIT|SHAPE_REPRESENTATION|BREP|TESSELLATED_S|DOCUMENT_FILE|EXTERNAL_")
_COMMENT = re.compile(r"/\*.*?(?:\*/|\Z)", re.DOTALL)
_MEASURE = re.compile(r"WITH_UNIT\((?:\w*MEASURE\()?(\+?[\d.]+(?:[Ee][-+]?\d+)?)\)?,(#\d+)")
_NAMES_A_FILE = ("DOCUMENT_FILE", "APPLIED_EXTERNAL_IDENTIFICATION_ASSIGNMENT", "EXTERNAL_SOURCE")
_PART_SUFFIXES = (*STEP_SUFFIXES, ".p21", ".stpz", ".jt", ".catpart", ".catproduct", ".prt")


@dataclass(frozen=True)
class StepText:
    """Lengths are in millimetres."""

    units: tuple[float, ...]  # of the shapes; each is listed once
    tolerance: float  # the distance below which the writer took two points for one
    solids: int  # that it defines, however often each is placed
    tessellated: int  # bodies that it gives as triangles
    files: tuple[str, ...]  # in which the parts of an assembly are

    @property
    def unit(self) -> float:
        """The unit that lengths are read in: millimetres, unless all shapes share another."""
        return self.units[0] if len(self.units) == 1 else 1.0

    @property
    def unit_name(self) -> str:
        """The name of that unit, or nothing if the file states none."""
        return unit_name(self.unit) if self.units else ""


def parse_step(data: bytes) -> StepText:
    """Check that a STEP file is whole, and read what it states."""
    if b"ISO-10303-21" not in data[:1024]:
        raise InputError(
            "is not a STEP file (it does not start with ISO-10303-21); export it again"
        )
    if b"END-ISO-10303-21;" not in data:
        raise damaged("END-ISO-10303-21; is missing")
    records: dict[str, str] = {}
    files: list[str] = []
    for statement in filter(_WANTED.search, _STATEMENT.split(data)):
        label, _, text = _COMMENT.sub("", statement.decode("latin-1")).partition("=")
        if text.lstrip().startswith(_NAMES_A_FILE):
            files += map(_decoded, re.findall(r"'((?:[^']|'')*+)'", re.sub("[\r\n]", "", text))[:1])
        records[label.strip()] = "".join(text.split())
    contexts = [r for r in records.values() if "GLOBAL_UNIT_ASSIGNED_CONTEXT" in r]
    of_shapes = {
        records.get(found[1], "")
        for record in records.values()
        if "SHAPE_REPRESENTATION(" in record and (found := re.search(r"\),(#\d+)\)", record))
    }
    contexts = [context for context in contexts if context in of_shapes] or contexts
    lengths = [
        _length(records, label)
        for label in _listed(contexts, "GLOBAL_UNIT_ASSIGNED_CONTEXT")
        if "LENGTH_UNIT" in records.get(label, "")
    ]
    if not all(1e-9 < length < 1e9 for length in lengths):
        raise InputError("has a unit of length that fxto does not know; export it in millimetres")
    limits = [_length(records, n) for n in _listed(contexts, "GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT")]
    kinds = [record.partition("(")[0] for record in records.values()]
    return StepText(
        tuple({unit_name(length): length for length in lengths}.values()),
        max((limit for limit in limits if limit < 1e9), default=0.0),
        sum(map(kinds.count, ("MANIFOLD_SOLID_BREP", "BREP_WITH_VOIDS", "FACETED_BREP"))),
        sum(map(kinds.count, ("TESSELLATED_SOLID", "TESSELLATED_SHELL"))),
        tuple(dict.fromkeys(name for name in files if name.lower().endswith(_PART_SUFFIXES))),
    )


def _listed(contexts: list[str], entity: str) -> list[str]:
    """The labels that an entity lists, in all the contexts."""
    lists = [re.search(rf"{entity}\([^(]*\(([^)]*)", context) for context in contexts]
    return [label for found in lists if found for label in found[1].split(",")]


def _length(records: dict[str, str], label: str, depth: int = 0) -> float:
    """Follow a measure, or a unit such as the inch, to its SI unit. Zero if that fails."""
    record = records.get(label, "") if depth < 8 else ""
    if found := re.search(r"SI_UNIT\((?:\*,)?(?:\.(\w+)\.|\$),\.METRE\.\)", record):
        return 10.0 ** _EXPONENTS[found[1] or ""] if (found[1] or "") in _EXPONENTS else 0.0
    if found := re.search(r"CONVERSION_BASED_UNIT\('[^']*',(#\d+)\)", record):
        return _length(records, found[1], depth + 1)
    if found := _MEASURE.search(record):
        with contextlib.suppress(ValueError):
            return float(found[1]) * _length(records, found[2], depth + 1)
    return 0.0


def _decoded(text: str) -> str:
    """Undo the escapes of a STEP string, which may also be plain UTF-8."""

    def letters(found: re.Match[str]) -> str:
        return bytes.fromhex(found[1] or f"00{found[2]}").decode("utf-16-be", errors="replace")

    with contextlib.suppress(UnicodeError):
        text = text.encode("latin-1").decode()
    text = re.sub(r"\\X2\\((?:[0-9A-F]{4})+)\\X0\\|\\X\\([0-9A-F]{2})", letters, text)
    return text.replace("''", "'").replace("\\\\", "\\")
