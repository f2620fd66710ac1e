"""One small mesh in every format, as gmsh, meshio, VTK and DOLFINx write it."""

import re
import shutil

import launch
import meshio
import numpy as np
import pytest
import pyvista
from cases import cantilever

import fxto
from fxto.errors import InputError
from fxto.mesh.files.read import read_mesh_file
from fxto.mesh.stored import mesh_digest
from fxto.runtime.remarks import collecting_remarks
from fxto.study.meshing import load_mesh

# A bar of two halves, 4 x 1 (x 1). Its groups: the halves 1 and 2, the wall 3 and the tip 4.
WRITER = """
import gmsh
gmsh.initialize(readConfigFiles=False)
model, option = gmsh.model, gmsh.option.setNumber
for shape, dim in SHAPES.items():
    gmsh.clear()
    for x in (0, 2):
        model.occ.addBox(x, 0, 0, 2, 1, 1) if dim == 3 else model.occ.addRectangle(x, 0, 0, 2, 1)
    model.occ.removeAllDuplicates()
    model.occ.synchronize()
    model.addPhysicalGroup(dim, [1], 1, "near")
    model.addPhysicalGroup(dim, [2], 2, "far")
    for tag, name, x in ((3, "wall", 0), (4, "tip", 4)):
        ends = model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)
        model.addPhysicalGroup(dim - 1, [t for _, t in ends], tag, name)
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 3)
    for _, surface in model.getEntities(2):
        model.mesh.setTransfiniteSurface(surface)
        if shape in ("quadrilateral", "hexahedron"):
            model.mesh.setRecombine(2, surface)
    for _, volume in model.getEntities(3):
        model.mesh.setTransfiniteVolume(volume)
    model.mesh.generate(dim)
    option("Mesh.SaveElementTagType", 2)
    option("Mesh.SecondOrderIncomplete", 1)
    for order in (1, 2):
        model.mesh.setOrder(order)
        gmsh.write(f"{shape}-{order}.msh")
        gmsh.write(f"{shape}-{order}.inp")
        for number, fields in enumerate(("free", "small", "large")):
            option("Mesh.BdfFieldFormat", number)
            gmsh.write(f"{shape}-{order}-{fields}.bdf")
gmsh.finalize()
"""
SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
NUMBERS = {"near": "1", "far": "2", "wall": "3", "tip": "4"}
KINDS = [".inp", "-small.bdf", ".vtu", ".xdmf"]


def as_xdmf(*files):
    """Write NAME.xdmf and NAME-text.xdmf. Here DOLFINx has loaded an HDF5 that breaks h5py."""
    convert = """import sys, meshio
for file in sys.argv[1:]:
    meshio.read(file).write(f"{file[:-4]}.xdmf")
    meshio.read(file).write(f"{file[:-4]}-text.xdmf", data_format="XML")"""
    launch.python("-c", convert, *files)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    launch.python("-c", f"SHAPES = {SHAPES}" + WRITER, cwd=folder)
    for shape in SHAPES:
        for order in (2, 1):
            source = meshio.read(folder / f"{shape}-{order}.msh", "gmsh")
            mesh = meshio.Mesh(source.points, source.cells, cell_data=source.cell_data)
            mesh.write(folder / f"{shape}-{order}.vtu")
    as_xdmf(*(folder / f"{shape}-1.vtu" for shape in SHAPES))
    return folder


def name_in(path, group):
    return group if path.suffix in (".msh", ".inp") else NUMBERS[group]


def corners(mesh, rows):
    """Cells or facets by the places of their vertices, whatever their numbers."""
    return sorted(sorted(row) for row in mesh.points[rows].round(6).tolist())


@pytest.mark.parametrize("shape", SHAPES)
def test_every_format_gives_the_same_cells_and_groups(written, shape):
    expected = read_mesh_file(written / f"{shape}-1.msh")
    paths = [path for path in written.glob(f"{shape}-*") if path.suffix != ".h5"]
    assert len(paths) == 14
    for path in paths:
        mesh = read_mesh_file(path)
        assert mesh.cell_type == shape
        assert mesh.volumes.sum() == pytest.approx(4)
        for name, cells in expected.cell_groups.items():
            found = mesh.cells[mesh.cell_groups[name_in(path, name)]]
            assert corners(mesh, found) == corners(expected, expected.cells[cells]), path
        for name, facets in expected.facet_groups.items():
            found = mesh.facet_groups[name_in(path, name)]
            assert corners(mesh, found) == corners(expected, facets), path


def test_every_format_gives_the_strain_energy_of_a_bar_in_tension(written):
    energies = []
    for path in (written / f"tetrahedron-1{kind}" for kind in [".msh", *KINDS]):
        problem = fxto.Problem(
            mesh=fxto.Mesh(file=path),
            material=fxto.Isotropic(E=100.0, nu=0.0),
            support=[fxto.Support(where=fxto.Region(group=name_in(path, "wall")))],
            load=[fxto.Load(where=fxto.Region(group=name_in(path, "tip")), force=(5, 0, 0))],
            constraint=[fxto.Constraint(response="volume", max=1)],
        )
        energies.append(fxto.evaluate(problem)["strain_energy"]["mean"])
    assert energies == pytest.approx(5 * [5**2 * 4 / 100], rel=1e-6)


def test_the_tags_that_dolfinx_writes_are_groups(tmp_path):
    from dolfinx import io, mesh
    from mpi4py import MPI

    cube = mesh.create_unit_cube(MPI.COMM_SELF, 2, 1, 1, mesh.CellType.hexahedron)
    cube.topology.create_connectivity(2, 3)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "cube.xdmf", "w") as file:
        file.write_mesh(cube)
        for dim, name, limit in ((3, "cells", 0.6), (2, "facets", 0.1)):
            found = mesh.locate_entities(cube, dim, lambda x, limit=limit: x[0] < limit)
            tags = mesh.meshtags(cube, dim, found, np.full(len(found), 7, np.int32))
            tags.name = name
            file.write_meshtags(tags, cube.geometry)
    read = read_mesh_file(tmp_path / "cube.xdmf")
    assert read.volumes == pytest.approx([0.5, 0.5])
    assert read.midpoints[read.cell_groups["cells_7"]].tolist() == [[0.25, 0.5, 0.5]]
    assert read.points[read.facet_groups["facets_7"]].mean(axis=1).tolist() == [[0, 0.5, 0.5]]


def test_voxels_and_flags_on_points_are_read_from_a_vtu(tmp_path):
    grid = pyvista.ImageData(dimensions=(3, 2, 2)).cast_to_unstructured_grid()
    grid.point_data["wall"] = (grid.points[:, 0] == 0).astype(int)
    grid.point_data["pin"] = (grid.points.sum(axis=1) == 4).astype(int)
    grid.cell_data["density"] = [0.5, 1.0]
    grid.save(tmp_path / "grid.vtu")
    mesh = read_mesh_file(tmp_path / "grid.vtu")
    assert mesh.volumes == pytest.approx([1, 1])
    assert not mesh.cell_groups
    assert mesh.points[mesh.facet_groups["wall_1"]].mean(axis=1).tolist() == [[0, 0.5, 0.5]]
    assert mesh.point_groups["pin_1"].tolist() == [[2, 1, 1]]


@pytest.mark.parametrize("kind", [*KINDS, "-large.bdf", "-text.xdmf", ".h5"])
def test_a_file_that_is_cut_off_is_refused_in_silence(written, tmp_path, capfd, kind):
    for path in written.glob("hexahedron-1*"):
        shutil.copy(path, tmp_path)
    path = tmp_path / f"hexahedron-1{kind}"
    data = path.read_bytes().rstrip()
    lengths = np.linspace(0, len(data) - 1, 8 if kind == ".h5" else 60, dtype=int)  # in a child
    if kind == ".inp":  # it has no end mark, so a cut between its last lines cannot be seen
        sets = data.index(b"*ELSET")
        lengths = [n for n in lengths if n < sets or b"\n" not in data[n - 1 : n + 1]]
        lengths = [n for n in lengths if b"*" not in data[:n].rpartition(b"\n")[2]]
    for length in lengths:
        path.write_bytes(data[:length])
        with pytest.raises(InputError, match=r"^mesh\.file: .*(truncated|no \*NODE|no 2D|surface)"):
            read_mesh_file(path.with_suffix(".xdmf") if kind == ".h5" else path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("kind", [".inp", "-free.bdf", ".vtu", "-text.xdmf"])
def test_a_changed_byte_gives_a_refusal_or_a_mesh_but_no_other_error(
    written, tmp_path, capfd, kind
):
    data = (written / f"quadrilateral-1{kind}").read_bytes()
    random, path, messages = np.random.default_rng(0), tmp_path / f"changed{kind}", []
    for at in random.integers(len(data), size=150):
        path.write_bytes(data[:at] + random.choice([b"9", b"-", b" ", b"\xff"]) + data[at + 1 :])
        try:
            read_mesh_file(path)
        except InputError as error:
            messages.append(str(error))
    assert messages
    assert not any("\n" in message for message in messages)
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("suffix", [".inp", ".nas", ".vtu", ".xdmf", ".stl", ".obj"])
def test_a_surface_without_cells_is_refused(tmp_path, suffix):
    faces = [("triangle", [[0, 2, 1], [0, 1, 3], [1, 2, 3], [2, 0, 3]])]
    path = tmp_path / f"skin{suffix}"
    meshio.Mesh(np.eye(4, 3), faces).write(path.with_suffix(suffix.replace("xdmf", "vtu")))
    if suffix == ".xdmf":
        as_xdmf(path.with_suffix(".vtu"))
    if suffix == ".inp":
        path.write_text(path.read_text().replace("R3D3", "S3"))
    mend = "give `grid`" if suffix in (".stl", ".obj") else "export the solid"
    with pytest.raises(InputError, match=f"only a surface.*{mend}"):
        read_mesh_file(path)


def test_a_wrong_path_or_option_is_refused(written, tmp_path):
    (tmp_path / "part.iges").touch()
    shutil.copy(written / "triangle-1.xdmf", tmp_path)
    for arguments, message in [
        *(((tmp_path / f"absent{kind}",), "does not exist") for kind in KINDS),
        ((tmp_path / "part.iges",), r"give \.msh, .*\.inp, \.bdf"),
        ((tmp_path / "triangle-1.xdmf",), r"triangle-1\.h5, which is missing"),
        ((written / "triangle-1.inp", 0.1), "remove `size`"),
        ((written / "triangle-1.vtu", None, {"h": 1}), "remove `parameters`"),
    ]:
        with pytest.raises(InputError, match=message):
            read_mesh_file(*arguments)


def test_the_command_exits_with_2_and_one_line(written, tmp_path):
    data = (written / "tetrahedron-1.vtu").read_bytes()
    (tmp_path / "bar.vtu").write_bytes(data[: len(data) // 2] + b"</VTKFile>")
    (tmp_path / "bar.toml").write_text(
        """mesh = { file = "bar.vtu" }
        material = { model = "isotropic", E = 1.0, nu = 0.3 }
        support = [{ where = { group = "3" } }]
        load = [{ where = { group = "4" }, force = [1, 0, 0] }]
        constraint = [{ response = "volume", max = 1 }]"""
    )
    done = launch.fxto("evaluate", "bar.toml", cwd=tmp_path, status=2)
    (line,) = (done.stdout + done.stderr).splitlines()
    assert "bar.vtu is truncated or damaged" in line


def remarks_on(path):
    with collecting_remarks() as remarks:
        read_mesh_file(path)
    return remarks


@pytest.mark.parametrize("shape", SHAPES)
def test_every_format_of_second_order_warns_of_the_first_order_that_it_is_solved_at(written, shape):
    for kind in (".msh", ".inp", "-small.bdf", ".vtu"):
        assert remarks_on(written / f"{shape}-1{kind}") == []
        (warning,) = remarks_on(written / f"{shape}-2{kind}")
        assert re.match("mesh.file: the mid-side nodes .* first order.* too stiff", warning)


def test_a_second_order_mesh_of_dolfinx_is_warned_of_in_memory_and_as_xdmf(tmp_path):
    import basix.ufl
    import ufl
    from dolfinx import io, mesh
    from mpi4py import MPI

    points = np.array([(0, 0), (2, 0), (0, 1), (1, 0.5), (0, 0.5), (1, 0)], float)
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 2, shape=(2,)))
    curved = mesh.create_mesh(MPI.COMM_SELF, cells=np.arange(6)[None], x=points, e=element)
    with io.XDMFFile(MPI.COMM_SELF, tmp_path / "a.xdmf", "w", io.XDMFFile.Encoding.ASCII) as file:
        file.write_mesh(curved)
    (expected,) = remarks_on(tmp_path / "a.xdmf")
    assert "mid-side nodes" in expected
    with collecting_remarks() as remarks:
        load_mesh(cantilever(mesh=fxto.from_dolfinx(curved)), MPI.COMM_SELF)
    assert remarks == [expected]


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-8-sig"])
@pytest.mark.parametrize("kind", [".msh", ".inp", "-small.bdf", "-text.xdmf"])
def test_text_is_read_in_every_encoding_of_windows(written, tmp_path, kind, encoding):
    original, path = written / f"triangle-1{kind}", tmp_path / f"saved{kind}"
    path.write_text(original.read_text(), encoding, newline="\r\n")
    assert mesh_digest(read_mesh_file(path)) == mesh_digest(read_mesh_file(original))
