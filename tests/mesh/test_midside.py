"""Second-order files: their mid-side nodes shape the refined cells."""

import launch
import meshio
import numpy as np
import pytest

from fxto.mesh.files.read import read_mesh_file
from fxto.mesh.refinement import refine
from fxto.mesh.stored import mesh_arrays, read_mesh
from fxto.runtime.stored import write_stored

SHAPES = ["triangle", "quadrilateral", "tetrahedron", "hexahedron"]
# A third of a tube, with so few cells that their facets meet as if at real edges.
WRITER = """
import gmsh, math
gmsh.initialize()
gmsh.option.setNumber("General.Terminal", 0)
for shape in SHAPES:
    gmsh.clear()
    geo, is_box = gmsh.model.geo, shape in ("quadrilateral", "hexahedron")
    line = geo.addLine(geo.addPoint(1, 0, 0), geo.addPoint(1.3 if is_box else 4, 0, 0))
    geo.mesh.setTransfiniteCurve(line, 2)
    ring = geo.revolve([(1, line)], 0, 0, 0, 0, 0, 1, 2, [2], recombine=is_box)
    if shape.endswith("hedron"):
        geo.extrude([ring[1]], 0, 0, 1, [1], recombine=is_box)
    geo.synchronize()
    gmsh.model.mesh.generate(3)
    dim, body = (3, 1) if shape.endswith("hedron") else ring[1]
    gmsh.model.addPhysicalGroup(dim, [body])
    gmsh.option.setNumber("Mesh.SecondOrderIncomplete", 1)
    gmsh.model.mesh.setOrder(2)
    for suffix in ("msh", "inp", "bdf"):
        gmsh.write(f"{shape}.{suffix}")
"""


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("midside")
    launch.python("-c", f"SHAPES = {SHAPES}" + WRITER, cwd=folder)
    for shape in SHAPES:
        source = meshio.read(folder / f"{shape}.msh", "gmsh")
        meshio.Mesh(source.points, source.cells).write(folder / f"{shape}.vtu")
    return folder


def on_the_bore(mesh):
    radii = np.linalg.norm(refine(mesh).points[:, :2], axis=1)
    return radii[radii < 1.001]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("suffix", ["msh", "inp", "bdf", "vtu"])
def test_the_refined_nodes_lie_on_the_files_arcs(written, shape, suffix):
    radii = on_the_bore(read_mesh_file(written / f"{shape}.{suffix}"))
    assert len(radii) == (15 if shape.endswith("hedron") else 5)
    np.testing.assert_allclose(radii, 1, atol=1e-5)


def test_a_run_folder_keeps_the_arcs_and_so_does_a_mesh_less_some_cells(written, tmp_path):
    write_stored(tmp_path / "mesh.npz", mesh_arrays(read_mesh_file(written / "hexahedron.msh")))
    half = read_mesh(tmp_path / "mesh.npz").without(np.array([True, False]))
    np.testing.assert_allclose(on_the_bore(half), np.ones(9))
