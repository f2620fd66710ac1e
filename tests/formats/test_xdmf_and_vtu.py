"""XDMF as DOLFINx and others write it, and .vtu files on which VTK itself would abort."""

import numpy as np
import pytest
import pyvista
from decks import read
from mpi4py import MPI

from fxto.errors import InputError
from fxto.formats.meshes import vtu_process
from fxto.mesh.files.read import read_mesh_file

CORNERS = "0 0 0 1 0 0 0 1 0 0 0 1"


def xdmf(geometry=f'<DataItem Dimensions="4 3">{CORNERS}</DataItem>', more=""):
    cells = '<DataItem Dimensions="4">0 1 2 3</DataItem>'
    grid = f'<Topology Type="Tetrahedron">{cells}</Topology><Geometry>{geometry}</Geometry>{more}'
    return f'<Xdmf Version="3.0"><Domain><Grid>{grid}</Grid></Domain></Xdmf>'


def test_the_text_that_dolfinx_writes_keeps_its_digits_and_its_tags(tmp_path):
    from dolfinx import io, mesh

    ends = [(1000, 0, 0), (1000.3, 0.1, 0.1)]
    bar = mesh.create_box(MPI.COMM_SELF, ends, (3, 1, 1), mesh.CellType.hexahedron)
    bar.topology.create_connectivity(2, 3)
    wall = mesh.locate_entities(bar, 2, lambda x: x[0] < 1000.01)
    path, text = tmp_path / "bar.xdmf", io.XDMFFile.Encoding.ASCII
    with io.XDMFFile(MPI.COMM_SELF, path, "w", text) as file:
        file.write_mesh(bar)
        file.write_meshtags(mesh.meshtags(bar, 2, wall, np.array([7], np.int32)), bar.geometry)
    found = read_mesh_file(path)
    np.testing.assert_allclose(found.bounds, ends, rtol=1e-14)
    assert found.boundary.midpoint[found.boundary_groups["7"]].tolist() == [[1000, 0.05, 0.05]]


@pytest.mark.parametrize(
    "geometry",
    [
        f'<DataItem Dimensions="12">{CORNERS}</DataItem>',
        f"<DataItem>{CORNERS}</DataItem>",
        '<DataItem Dimensions="4 3" Format="Binary" Endian="Big" Seek="8">x.bin</DataItem>',
    ],
)
def test_flat_lists_and_raw_files_are_read(tmp_path, geometry):
    np.array(f"9 9 {CORNERS} 9".split(), ">f4").tofile(tmp_path / "x.bin")
    assert read(tmp_path, xdmf(geometry), "a.xdmf")[0].volumes == pytest.approx([1 / 6])


def test_fractions_are_no_tags_and_sets_get_a_word(tmp_path):
    more = '<Attribute Name="a" Center="Cell"><DataItem>0.5</DataItem></Attribute><Set/>'
    mesh, remarks = read(tmp_path, xdmf(more=more), "a.xdmf")
    assert not mesh.cell_groups
    assert "<Set> elements give no groups" in remarks


@pytest.mark.parametrize(
    "text",
    [xdmf().replace('"4 3"', f'"{10**12} 3"'), xdmf(more="<Grid>" * 3000 + "</Grid>" * 3000)],
)
def test_an_xdmf_file_beyond_all_bounds_is_refused(tmp_path, text):
    with pytest.raises(InputError, match="truncated or damaged"):
        read(tmp_path, text, "a.xdmf")


def test_a_count_that_aborts_vtk_is_refused_and_the_next_file_is_read(tmp_path, capfd):
    path = tmp_path / "good.vtu"
    pyvista.ImageData(dimensions=(3, 2, 2)).cast_to_unstructured_grid().save(path)
    assert len(read_mesh_file(path).cells) == 2
    bad = path.read_text().replace('NumberOfPoints="12"', f'NumberOfPoints="{10**12}"')
    with pytest.raises(InputError, match=r"bad\.vtu is truncated or damaged"):
        read(tmp_path, bad, "bad.vtu")
    assert len(read_mesh_file(path).cells) == 2
    process = vtu_process._children[0]._process  # as if it had waited in vain for a file
    process.kill()
    process.wait()
    assert len(read_mesh_file(path).cells) == 2
    assert capfd.readouterr() == ("", "")
