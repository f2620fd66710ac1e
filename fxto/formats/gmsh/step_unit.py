"""The unit of length of a STEP file, which gmsh does not report."""

import re

from fxto.errors import InputError
from fxto.formats.refusals import damaged

_MILLIMETRES = {"KILO": 1e6, "": 1e3, "DECI": 1e2, "CENTI": 10.0, "MILLI": 1.0, "MICRO": 1e-3}


def step_unit(data: bytes) -> float:
    """Check that a STEP file is whole, and give its unit of length in millimetres.

    An assembly whose parts have different units counts as being in millimetres.
    """
    if b"ISO-10303-21" not in data[:1024]:
        raise InputError(
            "is not a STEP file (it does not start with ISO-10303-21); export it again"
        )
    if b"END-ISO-10303-21;" not in data:
        raise damaged("END-ISO-10303-21; is missing")
    records = {}
    for statement in data.split(b";"):
        if b"UNIT" in statement:
            text = re.sub(r"/\*.*?\*/", "", "".join(statement.decode("latin-1").split()))
            label, _, records[label] = text.partition("=")
    units = {
        _length(records, label)
        for record in records.values()
        for labels in re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\([^(]*\(([^)]*)\)", record)
        for label in labels.split(",")
        if "LENGTH_UNIT" in records.get(label, "")
    }
    unit = units.pop() if len(units) == 1 else 1.0
    if not unit > 0:
        raise InputError("has a unit of length that fxto does not know; export it in millimetres")
    return unit


def _length(records: dict[str, str], label: str, depth: int = 0) -> float:
    """Follow a unit such as the inch to the SI unit that defines it. Zero if that fails."""
    record = records.get(label, "") if depth < 8 else ""
    if found := re.search(r"SI_UNIT\((?:\.(\w+)\.|\$),\.METRE\.\)", record):
        return _MILLIMETRES.get(found[1] or "", 0.0)
    if found := re.search(r"CONVERSION_BASED_UNIT\('[^']*',(#\d+)\)", record):
        return _length(records, found[1], depth + 1)
    if found := re.search(r"MEASURE\((\d+\.?\d*(?:[Ee][-+]?\d+)?)\),(#\d+)\)", record):
        return float(found[1]) * _length(records, found[2], depth + 1)
    return 0.0
