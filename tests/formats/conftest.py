import launch
import pytest

WRITER = """
import gmsh
gmsh.initialize(readConfigFiles=False)
occ = gmsh.model.occ
shapes = dict(
    hollow=lambda: occ.cut([(3, occ.addSphere(0, 0, 0, 10))], [(3, occ.addSphere(0, 0, 0, 5))]),
    ring=lambda: (occ.addTorus(0, 0, 0, 10, 3), occ.addCone(0, 0, 0, 0, 0, 9, 4, 0)),
    knob=lambda: occ.fuse([(3, occ.addTorus(0, 0, 0, 10, 3))], [(3, occ.addSphere(8, 3, 1, 5))]),
    pair=lambda: (occ.addBox(0, 0, 0, 2, 2, 2), occ.addBox(2, 0.5, 0.5, 1, 1, 1)),
    washer=lambda: occ.cut([(2, occ.addDisk(0, 0, 0, 10, 6))], [(2, occ.addDisk(1, 0, 0, 2, 2))]),
    tilted=lambda: occ.rotate([(2, occ.addDisk(0, 0, 0, 1, 1))], 0, 0, 0, 1, 0, 0, 1),
)
for name, build in shapes.items():
    gmsh.clear()
    build()
    occ.synchronize()
    gmsh.write(f"{name}.step")
gmsh.finalize()
"""


@pytest.fixture(scope="session")
def steps(tmp_path_factory):
    """A folder of small STEP files."""
    folder = tmp_path_factory.mktemp("steps")
    launch.python("-c", WRITER, cwd=folder)
    return folder
