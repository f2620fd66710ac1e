"""Small Abaqus and Nastran decks, laid out as preprocessors write them."""

import itertools

import numpy as np

from fxto.mesh.files.read import read_mesh_file
from fxto.runtime.remarks import collecting_remarks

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


def read(folder, text, name="job.inp"):
    """The mesh of a deck, and the reader's remarks as one text."""
    with collecting_remarks() as remarks:
        mesh = read_mesh_file(write(folder, name, text))
    assert all(remark.startswith("mesh.file: ") for remark in remarks)
    return mesh, "\n".join(remarks)


def lines(rows):
    return "".join(", ".join(map(str, row)) + "\n" for row in rows)


class Bar:
    """Unit squares or cubes. Nodes and cells are numbered from `first`, the last axis fastest."""

    def __init__(self, *counts, first=1, origin=0.0, size=1.0):
        places = np.array(list(itertools.product(*(range(n + 1) for n in counts))))
        self.numbers = first + np.arange(len(places))
        self.points = origin + size * places
        number = self.numbers.reshape(np.add(counts, 1))
        ring = [(0, 0), (1, 0), (1, 1), (0, 1)]
        corners = ring if len(counts) == 2 else [(*xy, z) for z in (0, 1) for xy in ring]
        self.cells = [
            [first + i, *(number[tuple(np.add(cell, corner))] for corner in corners)]
            for i, cell in enumerate(itertools.product(*map(range, counts)))
        ]

    def where(self, marker):
        return self.numbers[marker(*self.points.T)].tolist()

    def nodes(self):
        return "*NODE\n" + lines([n, *x] for n, x in zip(self.numbers, self.points, strict=True))

    def elements(self, kind="C3D8", rows=slice(None)):
        return f"*ELEMENT, TYPE={kind}, ELSET=BAR\n" + lines(self.cells[rows])

    def inp(self, kind="C3D8"):
        return self.nodes() + self.elements(kind)

    def nset(self, name, marker):
        return f"*NSET, NSET={name}\n" + lines([n] for n in self.where(marker))

    def cards(self, name="CHEXA"):
        grids = (["GRID", n, "", *x] for n, x in zip(self.numbers, self.points, strict=True))
        return lines(grids) + lines([name, number, 1, *nodes] for number, *nodes in self.cells)
