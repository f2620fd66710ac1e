"""STL, OBJ, STEP and .geo samples."""

import itertools
import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np

from fuzz.samples import Sample, encoded, single
from fuzz.samples.writers import quiet_gmsh, written

_SIDES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]
_MESHES = Path(__file__).parents[2] / "meshes"
_MILLIMETRE = "( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) )"
_INCH = f"""( CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(*) );
#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(25.4),#9002);
#9002 = {_MILLIMETRE}"""
_ASSEMBLY = r"""#9020 = DOCUMENT_TYPE('geometry'); /* a part in another file */
#9021 = DOCUMENT_FILE('Tr\X2\00E4\X0\ger \X\E9''s.step','','',#9020,'',$);
#9023 = EXTERNAL_SOURCE(IDENTIFIER('other.stp'));
ENDSEC;
END-"""
_SCRIPT = """// A plate with a hole, "é"
DefineConstant[ height = {2, Min 1, Name "Sizes, height"}, n = Max(3, (4)) ];
If (!Exists(depth)) depth = 1.5; EndIf
/* Include "none.geo"; */
Include "parts/sizes.geo";
Merge StrCat(CurrentDirectory, "hole.geo");
Rectangle(1) = {0, 0, 0, width, height};
"""


def _box(low: tuple[float, ...], high: tuple[float, ...]) -> np.ndarray:
    """Give the corners (6, 4, 3) of a box's sides, which face outward."""
    return np.array(list(itertools.product(*zip(low, high, strict=True))), float)[_SIDES]


def _halved(quads: np.ndarray) -> np.ndarray:
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def _prism(outline: np.ndarray) -> list[np.ndarray]:
    low, high = (np.column_stack([outline, np.full(len(outline), z)]) for z in (0.0, 2.0))
    sides = [np.array([low[n - 1], low[n], high[n], high[n - 1]]) for n in range(len(outline))]
    return [low[::-1], high, *sides]


def _parts() -> list[list[np.ndarray]]:
    """List parts as their bodies' quadrilaterals: alone, hollow, nested, crossing and touching."""
    block, inner = _box((0, 0, 0), (4, 5, 6)), _box((1, 1.5, 2), (2.5, 3, 3.5))
    beside = _box((4, 0, 0), (7, 5, 6))
    others = [inner[:, ::-1], inner, beside, beside[1:], block[:1], _box((4, 5, 0), (7, 8, 6))]
    others += [_box((3, 1, 2), (7, 3.5, 8)), _box((4.00001, 1, 2), (7, 3, 6))]
    return [[block], *([block, other] for other in others), [block, inner[:, ::-1], inner]]


def _text_stl(bodies: list[np.ndarray]) -> str:
    lines = []
    for polygons in bodies:
        lines.append("solid part")
        for polygon in polygons:
            vertices = [f"vertex {x} {y} {z}" for x, y, z in polygon]
            lines += ["facet normal 0 0 0", "outer loop", *vertices, "endloop", "endfacet"]
        lines.append("endsolid part")
    return "\n".join(lines) + "\n"


def _binary_stl(bodies: list[np.ndarray], order: str = "<") -> bytes:
    corners = _halved(np.concatenate(bodies))
    records = [struct.pack(f"{order}12fH", 0, 0, 0, *x.ravel(), 0) for x in corners]
    return b"solid".ljust(80) + struct.pack(f"{order}I", len(records)) + b"".join(records)


def stl() -> list[Sample]:
    parts = _parts()
    texts = [_text_stl([_halved(body) for body in bodies]) for bodies in parts]
    dialects = [
        texts[0].upper().replace(".", ","),
        texts[0].replace("\n", " "),
        _text_stl(parts[1]),
    ]
    binaries = [*map(_binary_stl, parts[::3]), _binary_stl(parts[0], ">")]
    binaries.append(binaries[0] + bytes(60))
    samples = [single("part.stl", data) for data in [*map(str.encode, texts + dialects), *binaries]]
    return [*samples, encoded(samples[0], "utf-16"), encoded(samples[0], "utf-8-sig", "\r")]


def _obj(bodies: list, corner: str = "{}", backwards: bool = False) -> str:
    lines, listed = ["# a part", "mtllib part.mtl", "vt 0 0", "vn 0 0 1"], 0
    for number, polygons in enumerate(bodies):
        points = list(dict.fromkeys(tuple(point) for polygon in polygons for point in polygon))
        lines += [f"o body{number}", *(f"v {x} {y} {z}" for x, y, z in points), "g sides"]
        first, listed = -len(points) if backwards else listed + 1, listed + len(points)
        for polygon in polygons:
            numbers = (first + points.index(tuple(point)) for point in polygon)
            lines.append(f"f {' '.join(map(corner.format, numbers))}")
    return "\n".join(lines) + "\n"


def obj() -> list[Sample]:
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    shaft = _prism(np.round(np.column_stack([np.cos(angles), np.sin(angles)]), 6))
    bracket = _prism(np.array([(0, 0), (3, 0), (3, 1), (1, 1), (1, 3), (0, 3)]))
    texts = [_obj([_halved(body) for body in bodies]) for bodies in _parts()]
    texts += [_obj([shaft], "{}/1/1"), _obj([bracket], "{}//1", backwards=True)]
    texts += [_obj([shaft, bracket]), texts[0].replace("\nf ", "\nf \\\n") + "l 1 2\np 1\nsurf 0\n"]
    samples = [single("part.obj", text) for text in texts]
    return [*samples, encoded(samples[0], "utf-16")]


def _steps() -> list[str]:
    """Write a cylinder, two bodies that touch, loose faces and a 2D part; then dialects."""
    texts = []
    with quiet_gmsh() as gmsh:
        occ = gmsh.model.occ
        for build in (
            lambda: occ.addCylinder(0, 0, 0, 0, 0, 4, 2),
            lambda: (occ.addCylinder(0, 0, 0, 0, 0, 4, 2), occ.addCone(0, 0, 4, 0, 0, 1, 2, 1)),
            lambda: occ.remove([(3, occ.addWedge(0, 0, 0, 3, 2, 1))]),
            lambda: occ.cut(
                [(2, occ.addRectangle(0, 0, 0, 4, 4))], [(2, occ.addDisk(2, 2, 0, 1, 1))]
            ),
        ):
            gmsh.clear()
            build()
            occ.synchronize()
            text = written("part.step", gmsh.write).decode()
            texts.append(re.sub(r"\d{4}-\d\d-\d\dT[\d:]+", "2000-01-01T00:00:00", text))
    inches = texts[0].replace(_MILLIMETRE, _INCH)
    return [*texts, inches, inches.replace("ENDSEC;\nEND-", _ASSEMBLY)]


def step() -> list[Sample]:
    return [single("part.step", text) for text in _steps()]


def step_text() -> list[Sample]:
    """Leave out the geometry, so that the mutations hit what fxto itself parses."""
    wanted = re.compile("ISO|UNIT|SHAPE_REP|BREP|TESSELL|DOCUMENT|EXTERNAL")
    kept = (filter(wanted.search, text.split(";")) for text in _steps())
    triangles = ";\n#9030 = TESSELLATED_SOLID('',(#9031),$);\n"
    return [single("part.step", ";".join(statements) + triangles) for statements in kept]


def geo() -> list[Sample]:
    parts = {
        "part.geo": _SCRIPT.encode(),
        "parts/sizes.geo": b'DefineConstant[ width = 3 ];\nInclude "sizes.geo";\n',
        "hole.geo": b'Disk(2) = {1, 1, 0, 0.5};\nMerge "part.geo";\n',
    }
    plate = Sample("part.geo", parts)
    demos = [
        replace(plate, parts=parts | {"hole.geo": path.read_bytes()})
        for path in sorted(_MESHES.glob("*.geo"))
    ]
    return [plate, *demos, *(encoded(plate, name) for name in ("utf-8-sig", "utf-16", "cp1252"))]
