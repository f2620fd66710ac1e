"""The users' tables of coupons and of pores, in the problem's units."""

import re
from pathlib import Path

import numpy as np

from fxto.errors import InputError
from fxto.formats.tables import Column, read_columns
from fxto.formats.units import unit_length
from fxto.problem.settings import Units
from fxto.runtime.legible import legible
from fxto.runtime.remarks import remark

_OF_COUPONS = {name: name for name in ("stress", "failed", "volume", "area")}
_OF_COUPONS |= {"strength": "stress", "amplitude": "stress", "runout": "runout"}
_OF_PORES = {"sqrtarea": "sqrt_area", "diameter": "diameter", "volume": "volume", "count": "count"}
_OF_PORES |= {"equivalentdiameter": "equivalent diameter", "eqdiameter": "equivalent diameter"}
_PASCALS = {"pa": 1.0, "kpa": 1e3, "mpa": 1e6, "n/mm2": 1e6, "gpa": 1e9}
_PASCALS |= {"n/m2": 1.0, "psi": 6894.757, "ksi": 6894757.0}
_POWERS = {"area": 2, "volume": 3}


def read_coupons(path: Path, units: Units) -> dict[str, np.ndarray]:
    """Give `stress` and `failed`, and `volume` or `area` if the file has one."""
    columns = read_columns(path, _OF_COUPONS, ("stress",))
    if columns.keys() >= {"volume", "area"}:
        raise InputError(
            f"{path}, row 1: has a volume and an area; keep the one that has the flaws"
        )
    failed = np.ones(len(columns["stress"].cells), dtype=bool)
    for name in columns.keys() & {"failed", "runout"}:
        failed &= columns.pop(name).truths() == (name == "failed")
    return {name: _in_units(column, units) for name, column in columns.items()} | {"failed": failed}


def read_pores(path: Path, units: Units) -> tuple[np.ndarray, np.ndarray]:
    """Give each row's √area, and the pores that it stands for.

    A diameter or a volume is taken as that of a sphere. Of several columns the first in that order
    counts, since it underrates a flat pore least.
    """
    needed = ("sqrt_area", "diameter", "equivalent diameter", "volume")
    columns = read_columns(path, _OF_PORES, needed)
    name = next(name for name in needed if name in columns)
    sizes = _in_units(columns[name], units)
    sizes = np.cbrt(6 * sizes / np.pi) if name == "volume" else sizes
    counts = columns["count"].positive_numbers() if "count" in columns else np.ones(len(sizes))
    return sizes if name == "sqrt_area" else sizes * np.sqrt(np.pi) / 2, counts


def _in_units(column: Column, units: Units) -> np.ndarray:
    """Convert from the unit in the header, if the problem names its own."""
    values, kind = column.positive_numbers(), "stress" if column.name == "stress" else "length"
    if not column.unit:
        return values
    if kind == "stress":
        names = (re.sub(r"[\s^]", "", it).replace("²", "2") for it in (column.unit, units.stress))
        theirs, ours = (_PASCALS.get(name.lower()) for name in names)
    else:
        theirs, ours = map(unit_length, (re.sub(r"\^?[23]$", "", column.unit), units.length))
    said = f"{column.path} gives its {column.name} in {legible(column.unit)}"
    if theirs and ours:
        return values * (theirs / ours) ** _POWERS.get(column.name, 1)
    if ours:
        raise InputError(f"{said}, which fxto cannot convert; give it in {getattr(units, kind)}")
    remark(f"{said}, which is taken for the problem's own unit; to be sure, give units.{kind}")
    return values
