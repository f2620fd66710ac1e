"""A surface as a 3MF file, whose triangles share their corners, with all digits."""

import io
import zipfile
from pathlib import Path

from fxto.formats.units import unit_name
from fxto.geometry.surface import Surface
from fxto.runtime.files import atomic

_MODEL = "3D/3dmodel.model"
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_SCHEMAS = "http://schemas.microsoft.com/3dmanufacturing"
_INDEX = {
    "[Content_Types].xml": f"""<Types xmlns="{_PACKAGE}/content-types">
<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>
<Default Extension="model" ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/>
</Types>
""",
    "_rels/.rels": f"""<Relationships xmlns="{_PACKAGE}/relationships">
<Relationship Id="model" Target="/{_MODEL}" Type="{_SCHEMAS}/2013/01/3dmodel"/>
</Relationships>
""",
}
_UNITS = {
    "µm": "micron",
    "mm": "millimeter",
    "cm": "centimeter",
    "in": "inch",
    "ft": "foot",
    "m": "meter",
}
_OPENING = f"""<model unit="{{}}" xmlns="{_SCHEMAS}/core/2015/02">
<metadata name="Application">fxto</metadata>
<resources><object id="1" type="model"><mesh><vertices>
"""
_CLOSING = """</triangles></mesh></object></resources>
<build><item objectid="1"/></build>
</model>
"""


def write_3mf(path: Path, surface: Surface, millimetres: float = 1.0) -> None:
    """Write a surface whose unit has that length. One that 3MF lacks is converted to mm."""
    unit = _UNITS.get(unit_name(millimetres))
    points = surface.points if unit else millimetres * surface.points
    with atomic(path) as scratch, zipfile.ZipFile(scratch, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in _INDEX.items():
            archive.writestr(name, _DECLARATION + text)
        with io.TextIOWrapper(archive.open(_MODEL, "w"), encoding="utf-8") as model:
            model.write(_DECLARATION + _OPENING.format(unit or "millimeter"))
            for x, y, z in points.tolist():
                model.write(f'<vertex x="{x!r}" y="{y!r}" z="{z!r}"/>\n')
            model.write("</vertices><triangles>\n")
            for a, b, c in surface.faces.tolist():
                model.write(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>\n')
            model.write(_CLOSING)
