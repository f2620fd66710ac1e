"""Abaqus and Nastran samples."""

from fuzz.samples import Sample, encoded, single

_CORNERS = [
    (x, y, z) for z in (0.0, 1.0) for x, y in [(0.0, 0.0), (1.0, 0.0), (1.0, 1.0), (0.0, 1.0)]
]
_NODES = "".join(f"{n}, {x}, {y}, {z}\n" for n, (x, y, z) in enumerate(_CORNERS, 1))
_CUBE = "*Element, type=C3D8R, elset=Block\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
_ASSEMBLY = f"""*Heading
** Job name: tied cubes, é
*Part, name=Cube
*Node
{_NODES}{_CUBE}*Nset, nset=Base, generate
 1, 4, 1
*Surface, type=ELEMENT, name=Top
Block, S2
*Surface, type=NODE, name=Bottom
Base
*Solid Section, elset=Block, material=Steel
*End Part
*Assembly, name=Assembly
*Instance, name=A, part=Cube
*End Instance
*Instance, name=B, part=Cube
 0., 0., 1.
 0.5, 0.5, 0., 0.5, 0.5, 1., 90.
*End Instance
*Node
 1, 9., 9., 9.D0
*Nset, nset="Load point"
 1,
*Nset, nset=Wall, instance=A
 1, 4, 5, 8
*Elset, elset=_Side, internal, instance=B
 1,
*Surface, name=Side
_Side, S3
*Tie, name=Glue, position tolerance=0.01, tied nset=B.Base
B.Bottom, A.Top
*Coupling, ref node=1, surface=Side
*End Assembly
*Step
*End Step
"""
_PLATE = """*NODE, NSET=ALL, SYSTEM=R
1, 0., 0.
2, 1., 0.
3, 1., 1.
4, 0., 1.
5, 2., 0.
6, 2., 1.
*ELEM, TYP=CPS4,
 ELSET=LEFT
1, 1, 2, 3, 4
*ELEMENT, TYPE=CPEG4, ELSET=RIGHT
2, 2, 5, 6, 3
*ELEMENT, TYPE=T2D2, ELSET=EDGE
3, 1, 4
*ELEMENT, TYPE=SPRINGA
4, 1, 6
*ELSET, ELSET=BOTH
LEFT, RIGHT
*NSET, NSET=EDGE, ELSET=RIGHT
*SURFACE, NAME=EDGE
2, S2
*SURFACE, NAME=SKIN
BOTH
*SURFACE, NAME=CUT, COMBINE=UNION
*BEAM SECTION, ELSET=EDGE
*TIE, CYCLIC SYMMETRY
"""
_TETRAHEDRON = [(0, 0, 0), (2, 0, 0), (0, 2, 0), (0, 0, 2), (1, 0, 0), (1, 1, 0), (0, 1, 0)]
_TETRAHEDRON += [(0, 0, 1), (1, 0, 1), (0, 1, 1)]
_SECOND_ORDER = f"""*NODE
{"".join(f"{n}, {x}., {y}., {z}.\n" for n, (x, y, z) in enumerate(_TETRAHEDRON, 1))}\
*ELEMENT, TYPE=C3D10, ELSET=BODY
1, 1, 2, 3, 4, 5, 6, 7,
8, 9, 10
*ELEMENT, TYPE=S3, ELSET=SKIN
2, 1, 2, 3
*ELEMENT, TYPE=B32, ELSET=RIB
3, 1, 8, 4
*SHELL SECTION, ELSET=SKIN
*NSET, NSET=FACE
1, 2, 3, 5, 6, 7, 10
*SURFACE, NAME=FACE, TYPE=NODE
4
*SURFACE, NAME=SHELL
SKIN, SPOS
2, E1
"""
_SOLID_CARDS = [
    *(["GRID", n, "", *point] for n, point in enumerate(_CORNERS, 1)),
    ["CHEXA", 1, 7, *range(1, 9)],
    ["CQUAD4", 2, 8, 1, 2, 3, 4],
    ["CBAR", 3, 9, 1, 5],
    ["PSHELL", 8, 1, "1.-3", 1],
    ["SET1", 1, 1, "THRU", 7, "BY", 2],
    ["SET3", 2, "ELEM", 1, 2],
    ["SET3", 3, "GRID", 5, "THRU", 8],
    ["SET", 4, "GRID", "LIST", 1, 2],
    ["SPC1", 5, 123, 1, 4, 5, 8],
    ["SPC", 5, 2, 3, 0.0, 3, 12, 0.0],
    ["RBE2", 9, 1, 123, 2],
]
_SYSTEM_CARDS = [
    ["CORD2R", 1, "", 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, 2.0, 0.0, 0.0],
    ["CORD2C", 2, 1, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 0.0, 0.0],
    ["CORD1S", 3, 1, 5, 2],
    ["GRDSET", "", 1],
    *(["GRID", n, "", x, y, z] for n, x, y, z in [(1, 0.0, 0.0, 0.0), (5, 0.0, 0.0, "1.D0")]),
    ["GRID", 2, 2, 1.0, 0.0, 0.0],
    ["GRID", 3, 2, 1.0, 90.0, 0.0],
    ["GRID", 4, 3, 2.0, 10.0, 45.0],
    ["CTETRA", 1, "", 1, 2, 3, 4, 5, "", 0],
]
_PLANE_CARDS = [
    *_SOLID_CARDS[:4],
    ["CTRIA3", 1, 7, 1, 2, 3],
    ["CPLSTS3", 2, 8, 1, 3, 4],
    ["CROD", 3, 9, 1, 2],
    ["PSHELL", 7, 1, 1.0, -1],
    ["SET1", 1, 1, 2],
]


def inp() -> list[Sample]:
    texts = [_ASSEMBLY, _PLATE, _SECOND_ORDER, f"*Node\n{_NODES}{_CUBE}"]
    texts.append(_SECOND_ORDER.replace("C3D10", "C3D4"))
    samples = [single("job.inp", text) for text in texts]
    parts = {
        "job.inp": b'*NODE, INPUT=nodes.txt\n*INCLUDE, INPUT="mesh\\Cells.inp"\n*STEP\n',
        "nodes.txt": _NODES.encode(),
        "mesh/cells.inp": _CUBE.encode(),
    }
    others = [encoded(samples[0], "cp1252"), encoded(samples[1], "utf-16")]
    return [*samples, *others, Sample("job.inp", parts)]


def _bulk(cards: list, width: int | None) -> str:
    """Write cards in fields of 8 or 16 columns, or else in free fields."""
    star, count, lines = "*" * (width == 16), 64 // (width or 8), []
    for name, *values in cards:
        for at in range(0, len(values), count):
            head, row = (star or "+") if at else name + star, map(str, values[at : at + count])
            fixed = width and head.ljust(8) + "".join(text.rjust(width) for text in row)
            lines.append(fixed or ",".join([head, *row]))
    return "\n".join(lines) + "\n"


def bdf() -> list[Sample]:
    head = "SOL 101\nCEND\nSET 1 = 1,2\nBEGIN BULK $ the mesh\n"
    samples = [
        single("job.bdf", f"{head}{_bulk(cards, width)}ENDDATA\n")
        for cards in (_SOLID_CARDS, _SYSTEM_CARDS, _PLANE_CARDS)
        for width in (None, 8, 16)
    ]
    parts = {
        "job.bdf": f"{head}INCLUDE 'mesh/\n grids.bdf'\nINCLUDE rest.dat\nENDDATA\nGRID,9\n",
        "mesh/grids.bdf": _bulk(_SOLID_CARDS[:8], None).replace(",", "\t"),
        "rest.dat": "CHEXA,1,7,1,2,3,4,5,6,+A\n+A,7,8\n",
    }
    included = Sample("job.bdf", {name: text.encode() for name, text in parts.items()})
    return [*samples, included, encoded(samples[0], "utf-16-le")]
