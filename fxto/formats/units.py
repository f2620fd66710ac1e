"""Units of length, by the names that files and users give them."""

import math

_MILLIMETRES = {
    "nm": 1e-6,
    "µm": 1e-3,
    "mil": 0.0254,
    "mm": 1.0,
    "cm": 10.0,
    "in": 25.4,
    "dm": 100.0,
    "ft": 304.8,
    "yd": 914.4,
    "m": 1e3,
    "km": 1e6,
}
_PREFIXES = {
    "nano": "n",
    "micro": "µ",
    "milli": "m",
    "centi": "c",
    "deci": "d",
    "": "",
    "kilo": "k",
}
_SPELLINGS = {
    **{f"{p}met{end}": f"{short}m" for p, short in _PREFIXES.items() for end in ("re", "er")},
    **dict.fromkeys(("um", "μm", "micron"), "µm"),
    **dict.fromkeys(("inch", "inche", '"'), "in"),
    **dict.fromkeys(("foot", "feet"), "ft"),
    "thou": "mil",
    "yard": "yd",
}


def unit_name(millimetres: float) -> str:
    """Name the unit of that length. One without a name is given as, say, "2.5 mm"."""
    names = [n for n, size in _MILLIMETRES.items() if math.isclose(size, millimetres, rel_tol=1e-6)]
    return names[0] if names else f"{millimetres:.9g} mm"


def unit_length(name: str) -> float | None:
    """Give a unit's length in millimetres, or None if the name is unknown."""
    name = name.strip().lower().removesuffix(".").removesuffix("s")
    try:
        length = float(name.removesuffix(" mm"))
    except ValueError:
        return _MILLIMETRES.get(_SPELLINGS.get(name, name))
    return length if name.endswith(" mm") and 0 < length < math.inf else None
