"""Why fxto parses .inp, .bdf and .msh itself. When these fail, a library can take over."""

import decks
import launch
import meshio
import pytest
from decks import TETRAHEDRON, bulk, write

from fxto.errors import InputError
from fxto.mesh.files.read import read_mesh_file

SQUARE = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes
$Elements\n2\n1 2 2 0 2 1 2 3\n2 2 2 0 1 1 3 4\n$EndElements\n"""


def test_meshio_loses_the_instances_and_surfaces_of_an_inp_file(tmp_path):
    text = decks.ASSEMBLY.replace(" 1, 9., 9., 9.\n", "").replace("*Node\n*Nset", "*Nset")
    path = write(tmp_path, "job.inp", text.replace('"Load point"', "pin, instance=Cube-1"))
    theirs, ours = meshio.read(path), read_mesh_file(path)
    assert (len(theirs.cells[0]), len(ours.cells)) == (1, 2)
    assert "Top" in ours.facet_groups
    assert "Top" not in theirs.cell_sets | theirs.point_sets


def test_meshio_keeps_only_the_last_nodes_and_no_included_element_sets(tmp_path):
    cube = decks.CUBE.replace("D0", "")
    assert len(meshio.read(write(tmp_path, "a.inp", cube + "*Node\n9, 5., 0., 0.\n")).points) == 1
    write(tmp_path, "cube.inp", cube)
    assert not meshio.read(write(tmp_path, "b.inp", "*Include, input=cube.inp\n")).cell_sets


@pytest.mark.parametrize("more", [decks.LARGE_TETRAHEDRON, "INCLUDE 'more.bdf'\n"])
def test_meshio_drops_nastran_cells_in_large_fields_and_in_included_files(tmp_path, more):
    write(tmp_path, "more.bdf", "CTETRA,2,7,2,3,4,5\n")
    path = write(tmp_path, "job.bdf", bulk(TETRAHEDRON + more))
    assert (len(meshio.read(path).cells[0]), len(read_mesh_file(path).cells)) == (1, 2)


def test_meshio_takes_local_nastran_coordinates_for_global_ones(tmp_path):
    cards = TETRAHEDRON.replace(",,", ",5,") + "CORD2R,5,,9.,0.,0.,9.,0.,1.\n+,10.,0.,0.\n"
    assert meshio.read(write(tmp_path, "job.bdf", bulk(cards))).points[0].tolist() == [0, 0, 0]


def test_meshio_reads_a_msh_file_that_is_cut_inside_a_number(tmp_path):
    text = SQUARE.replace("4 0 1 0", "41 0 1 0").replace("3 1 1 0", "4 1 1 0")
    text = text.replace("1 2 3\n", "1 2 4\n").replace("1 3 4\n$EndElements\n", "1 4 4")
    path = write(tmp_path, "cut.msh", text)
    assert meshio.read(path, "gmsh").cells[0].data.tolist() == [[0, 1, 2], [0, 2, 2]]
    with pytest.raises(InputError, match="truncated"):
        read_mesh_file(path)


def test_gmsh_reorders_the_cells_of_a_msh_file_which_stored_runs_would_refuse(tmp_path):
    path = write(tmp_path, "square.msh", SQUARE.replace("1 2 2 0 2 1 2 3", "1 2 3 0 2 0 1 2 3"))
    code = f"""import gmsh
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.open({str(path)!r})
print(*gmsh.model.mesh.getElementsByType(2)[1] - 1)"""
    assert launch.python("-c", code).stdout.strip() == "0 2 3 0 1 2"
    assert read_mesh_file(path).cells.tolist() == [[0, 1, 2], [0, 2, 3]]
