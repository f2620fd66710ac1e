"""Small Abaqus and Nastran decks, laid out as preprocessors write them."""

CUBE_NODES = """1, 0., 0., 0.
2, 1., 0., 0.
3, 1., 1., 0.
4, 0., 1., 0.
5, 0., 0., 1.
6, 1.D0, 0., 1.
7, 1., 1., 1.
8, 0., 1., 1.
"""
CUBE_ELEMENT = "*Element, type=C3D8R, elset=Block\n1, 1, 2, 3, 4,\n5, 6, 7, 8\n"
CUBE = "*Node\n" + CUBE_NODES + CUBE_ELEMENT
ASSEMBLY = f"""*Heading
** Job name: two cubes
*Part, name=Cube
{CUBE.replace("D0", "")}*Nset, nset=Base, generate
 1, 4, 1
*End Part
*Assembly, name=Assembly
*Instance, name=Cube-1, part=Cube
*End Instance
*Instance, name=Cube-2, part=Cube
 5., 0., 0.
 5., 0., 0., 5., 0., 1., 90.
*End Instance
*Node
 1, 9., 9., 9.
*Nset, nset="Load point"
 1,
*Nset, nset=Wall, instance=Cube-1
 1, 4, 5, 8
*Elset, elset=_Top_S2, internal, instance=Cube-2
 1,
*Surface, type=ELEMENT, name=Top
_Top_S2, S2
*End Assembly
*Step
*Node Output
U,
*End Step
"""
TETRAHEDRON = """GRID,1,,0.,0.,0.
GRID,2,,1.,0.,0.
GRID,3,,0.,1.,0.
GRID,4,,0.,0.,1.
GRID,5,,1.,1.,1.
CTETRA,1,7,1,2,3,4
"""


def fixed(name, *fields, width=8):
    """A line of a Nastran card in fixed fields."""
    return name.ljust(8) + "".join(str(field).rjust(width) for field in fields) + "\n"


LARGE_TETRAHEDRON = fixed("CTETRA*", 2, 8, 2, 3, width=16) + fixed("*", 4, 5, width=16)


def bulk(cards):
    return f"SOL 101\nCEND\nSET 1 = 1,2\nBEGIN BULK\n{cards}ENDDATA\n"


def write(folder, name, text):
    (folder / name).parent.mkdir(exist_ok=True)
    (folder / name).write_text(text)
    return folder / name
