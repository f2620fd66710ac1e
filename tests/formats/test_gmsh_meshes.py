"""Reading .msh files: those that gmsh writes, and small ones with a known fault."""

import itertools

import launch
import numpy as np
import pytest

from fxto.errors import InputError
from fxto.mesh.files.gmsh_file import read_gmsh
from fxto.problem import limits

SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
FORMATS = ["2.2-0", "2.2-1", "4.1-0", "4.1-1"]  # version, binary
# Two unit squares or cubes along x, with overlapping groups and gaps in the node numbers.
WRITER = """
import sys, gmsh
gmsh.initialize(readConfigFiles=False)
model, option = gmsh.model, gmsh.option.setNumber
for shape, dim in SHAPES.items():
    gmsh.clear()
    for x in (0, 1):
        model.occ.addBox(x, 0, 0, 1, 1, 1) if dim == 3 else model.occ.addRectangle(x, 0, 0, 1, 1)
    model.occ.removeAllDuplicates()
    model.occ.synchronize()
    wall = [t for _, t in model.getEntitiesInBoundingBox(-1, -1, -1, 0.1, 2, 2, dim - 1)]
    model.addPhysicalGroup(dim, [1, 2], 1, "all of it")
    model.addPhysicalGroup(dim, [2], 7)
    model.addPhysicalGroup(dim - 1, wall, 1, "W\\u00e4nde")
    tip = [t for _, t in model.getEntitiesInBoundingBox(1.9, 0.9, -0.1, 3, 2, 0.1, 0)]
    model.addPhysicalGroup(0, tip, 1, "tip")
    for _, curve in model.getEntities(1):
        model.mesh.setTransfiniteCurve(curve, 3)
    if shape in ("quadrilateral", "hexahedron"):
        for _, surface in model.getEntities(2):
            model.mesh.setTransfiniteSurface(surface)
            model.mesh.setRecombine(2, surface)
        for _, volume in model.getEntities(3):
            model.mesh.setTransfiniteVolume(volume)
    model.mesh.generate(dim)
    for order in (1, 2):
        model.mesh.setOrder(order)
        tags = model.mesh.getNodes()[0]
        model.mesh.renumberNodes(tags, 3 * tags + 5)
        for name in FORMATS:
            option("Mesh.MshFileVersion", float(name[:3]))
            option("Mesh.Binary", int(name[-1]))
            gmsh.write(f"{shape}-{order}-{name}.msh")
option("Mesh.SaveParametric", 1)
for name in FORMATS:
    option("Mesh.MshFileVersion", float(name[:3]))
    option("Mesh.Binary", int(name[-1]))
    gmsh.write(f"parametric-{name}.msh")
model.mesh.partition(3)
gmsh.write("partitioned.msh")
model.mesh.unpartition()
model.removePhysicalGroups(model.getPhysicalGroups(3))
gmsh.write("one-face.msh")
gmsh.finalize()
"""
SQUARE = {1: (0, 0, 0), 2: (1, 0, 0), 3: (1, 1, 0), 4: (0, 1, 0)}
SOLID = {**SQUARE, 5: (0, 0, 1), 6: (1, 0, 1), 7: (1, 1, 1), 8: (0, 1, 1)}
FAN = {**SQUARE, 5: (0, -1, 0)}
TOWER = {**SOLID, **{tag + 8: (x, y, 2) for tag, (x, y, _) in SQUARE.items()}}
LINE, TRIANGLE, QUAD, TET, HEX, PRISM, PYRAMID = range(1, 8)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("meshes")
    launch.python("-c", f"SHAPES, FORMATS = {SHAPES}, {FORMATS}" + WRITER, cwd=folder)
    return folder


def write(folder, nodes, elements):
    """A text file of version 2.2. An element is (type, entity, *nodes)."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [" ".join(map(str, (tag, *point))) for tag, point in nodes.items()]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for number, (kind, *rest) in enumerate(elements, start=1):
        lines.append(" ".join(map(str, (number, kind, 2, 0, *rest))))
    path = folder / "part.msh"
    path.write_text("\n".join(map(str, [*lines, "$EndElements\n"])))
    return path


def measures(mesh):
    """Signed areas or volumes of affine cells. For boxes they are right only in tensor order."""
    x = mesh.points[mesh.cells]
    if x.shape[1] == mesh.dim + 1:
        return np.linalg.det(x[:, 1:] - x[:, :1]) / (2 if mesh.dim == 2 else 6)
    edges = x[:, [1, 2, 4][: mesh.dim]] - x[:, :1]
    corners = np.array(list(itertools.product((0, 1), repeat=mesh.dim)))[:, ::-1]
    np.testing.assert_allclose(x, x[:, :1] + corners @ edges, atol=1e-9)
    return np.linalg.det(edges)


def assert_is_the_two_boxes(mesh):
    sizes = measures(mesh)
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(2)
    assert np.array_equal(np.unique(mesh.cells), np.arange(len(mesh.points)))
    assert set(mesh.cell_groups) == {"all of it", "7"}
    assert np.array_equal(mesh.cell_groups["all of it"], np.arange(len(mesh.cells)))
    right = np.flatnonzero(mesh.points[mesh.cells, 0].mean(axis=1) > 1)
    assert np.array_equal(mesh.cell_groups["7"], right)
    assert set(mesh.facet_groups) == {"Wände"}
    wall = np.flatnonzero(mesh.points[:, 0] < 1e-9)
    assert np.array_equal(np.unique(mesh.facet_groups["Wände"]), wall)
    assert list(mesh.point_groups) == ["tip"]
    assert mesh.point_groups["tip"].tolist() == [[2, 1, 0][: mesh.dim]]


@pytest.mark.parametrize("shape", SHAPES)
def test_every_format_and_order_gives_the_same_body_and_groups(written, shape):
    meshes = [read_gmsh(path) for path in written.glob(f"{shape}-*.msh")]
    assert len(meshes) == 2 * len(FORMATS)
    assert len({(len(mesh.points), len(mesh.cells)) for mesh in meshes}) == 1
    for mesh in meshes:
        assert (mesh.cell_type, mesh.dim) == (shape, SHAPES[shape])
        assert_is_the_two_boxes(mesh)


@pytest.mark.parametrize("name", [*(f"parametric-{name}" for name in FORMATS), "partitioned"])
def test_parametric_nodes_and_partitions_change_nothing(written, name):
    assert_is_the_two_boxes(read_gmsh(written / f"{name}.msh"))


@pytest.mark.parametrize("name", ["My Notes", "solver-data v1.2", "Größen"])
def test_a_section_of_any_other_name_is_passed_over(written, tmp_path, name):
    section = f"${name}\nsome text\n$End{name}\n".encode()
    data = (written / "triangle-1-2.2-0.msh").read_bytes()
    (tmp_path / "part.msh").write_bytes(data.replace(b"$Nodes", section + b"$Nodes") + section)
    assert_is_the_two_boxes(read_gmsh(tmp_path / "part.msh"))


def test_windows_line_ends_a_byte_order_mark_and_any_name_are_read(written, tmp_path):
    text = (written / "triangle-1-4.1-0.msh").read_bytes().replace(b"\n", b"\r\n")
    path = tmp_path / "mein Träger.MSH"
    path.write_bytes(b"\xef\xbb\xbf" + text)
    assert_is_the_two_boxes(read_gmsh(path))


@pytest.mark.parametrize("name", FORMATS)
def test_a_file_cut_at_any_byte_is_refused(written, tmp_path, name):
    data = (written / f"quadrilateral-1-{name}.msh").read_bytes().rstrip()
    path = tmp_path / "cut.msh"
    path.write_bytes(data)
    with path.open("r+b") as file:
        for length in reversed(range(len(data))):
            file.truncate(length)
            with pytest.raises(InputError, match=r"^mesh\.file: .*cut\.msh is truncated"):
                read_gmsh(path)


@pytest.mark.parametrize("name", FORMATS)
def test_a_changed_byte_gives_a_refusal_or_a_mesh_but_no_other_error(written, tmp_path, name):
    data = (written / f"quadrilateral-1-{name}.msh").read_bytes()
    random, path, refused = np.random.default_rng(0), tmp_path / "changed.msh", 0
    for at in random.integers(len(data), size=300):
        path.write_bytes(data[:at] + random.choice([b"9", b"-", b" ", b"\xff"]) + data[at + 1 :])
        try:
            read_gmsh(path)
        except InputError:
            refused += 1
    assert refused


def test_gaps_in_node_numbers_and_unused_nodes_vanish(tmp_path):
    nodes = {900: (0, 1, 0), 5: (7, 7, 7), 10**12: (1, 0, 0), 30: (0, 0, 0)}
    mesh = read_gmsh(write(tmp_path, nodes, [(TRIANGLE, 1, 30, 10**12, 900)]))
    assert len(mesh.points) == 3
    assert mesh.points[mesh.cells[0]].tolist() == [[0, 0], [1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("elements", "sizes"),
    [
        ([(QUAD, 1, 4, 3, 2, 1)], [1]),
        ([(TRIANGLE, 1, 3, 2, 1), (TRIANGLE, 1, 4, 3, 1)], [0.5, 0.5]),
        ([(TRIANGLE, 1, 1, 2, 3), (TRIANGLE, 2, 4, 3, 1)], [0.5, 0.5]),
        ([(TRIANGLE, 1, 1, 2, 4), (TRIANGLE, 1, 2, 4, 3)], [0.5, 0.5]),
        ([(TET, 1, 2, 1, 4, 5), (TET, 1, 2, 4, 5, 7)], [1 / 6, 1 / 3]),
        ([(HEX, 1, *SOLID), (HEX, 1, 9, 10, 11, 12, 5, 6, 7, 8)], [1, 1]),
    ],
)
def test_cells_of_either_orientation_come_out_positive(tmp_path, elements, sizes):
    assert measures(read_gmsh(write(tmp_path, TOWER, elements))) == pytest.approx(sizes)


def test_a_clockwise_cell_keeps_the_vertex_order_that_stored_runs_have(tmp_path):
    mesh = read_gmsh(write(tmp_path, SQUARE, [(QUAD, 1, 4, 3, 2, 1)]))
    assert mesh.cells.tolist() == [[3, 0, 2, 1]]


@pytest.mark.parametrize(
    ("nodes", "elements", "message"),
    [
        (SQUARE, [(LINE, 1, 1, 2)], "no 2D or 3D cells"),
        (SOLID, [(TRIANGLE, 1, 1, 2, 4), (TRIANGLE, 2, 1, 2, 5)], "only a surface"),
        (SQUARE, [(TRIANGLE, 1, 1, 2, 3), (QUAD, 1, 1, 2, 3, 4)], "quadrilateral, triangle"),
        (SOLID, [(TET, 1, 1, 2, 4, 5), (HEX, 1, *SOLID)], "hexahedron, tetrahedron"),
        (SOLID, [(PRISM, 1, 1, 2, 4, 5, 6, 8)], "prism cells"),
        (SOLID, [(PYRAMID, 1, 1, 2, 3, 4, 5)], "pyramid cells"),
        (SOLID, [(HEX, 1, 1, 2, 4, 3, 5, 6, 8, 7)], "twisted"),
        ({**SQUARE, 3: (0.2, 0.2, 0)}, [(QUAD, 1, 1, 2, 3, 4)], "concave"),
        (SQUARE, [(TRIANGLE, 1, 1, 2, 3), (TRIANGLE, 1, 1, 2, 4)], r"overlapping cells \(2 of 2"),
        (SQUARE, [(TRIANGLE, 1, 1, 2, 3), (TRIANGLE, 2, 2, 1, 4)], "folded"),
        (SOLID, [(TET, 1, 1, 2, 4, 5), (TET, 1, 2, 1, 4, 7)], "folded"),
        (FAN, [(TRIANGLE, 1, 1, 2, tip) for tip in (3, 5, 4)], r"overlapping cells \(2 of 3"),
        (TOWER, [(HEX, 1, *SOLID), (HEX, 1, 1, 2, 3, 4, 9, 10, 11, 12)], "folded"),
        (SOLID, [(TET, 1, 1, 2, 3, 4)], "degenerate"),
        (SQUARE, [(TRIANGLE, 1, 1, 1, 1)], "degenerate"),
        (SQUARE, [(TRIANGLE, 1, 1, 2, 9)], "node 9"),
        ({**SQUARE, 3: ("nan", 1, 0)}, [(TRIANGLE, 1, 1, 2, 3)], "not a finite number"),
        (SQUARE, [(999, 1, 1, 2, 3)], "unknown type 999"),
    ],
)
def test_an_unusable_mesh_is_refused_with_its_fault(tmp_path, nodes, elements, message):
    with pytest.raises(InputError, match=message):
        read_gmsh(write(tmp_path, nodes, elements))


def test_a_solid_saved_without_its_volume_is_refused(written):
    with pytest.raises(InputError, match="Physical Volume"):
        read_gmsh(written / "one-face.msh")


def test_more_cells_than_the_limit_are_refused(written, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 7)
    with pytest.raises(InputError, match="8 cells, above the limit of 7"):
        read_gmsh(written / "quadrilateral-1-2.2-0.msh")


def test_a_script_named_msh_is_not_run(tmp_path):
    path = tmp_path / "script.msh"
    path.write_text(f'Printf("ran") > "{tmp_path}/ran.txt";\n')
    with pytest.raises(InputError, match="not a gmsh mesh"):
        read_gmsh(path)
    assert list(tmp_path.iterdir()) == [path]


def test_a_wrong_path_or_option_is_refused(written, tmp_path):
    mesh, other = written / "triangle-1-2.2-0.msh", tmp_path / "part.stl"
    other.write_text("solid")
    for arguments, message in [
        ((tmp_path / "absent.msh",), "does not exist"),
        ((tmp_path,), "not a file"),
        ((other,), r"give \.msh, \.geo"),
        ((mesh, 0.1), "remove `size`"),
        ((mesh, None, {"h": 1}), "remove `parameters`"),
    ]:
        with pytest.raises(InputError, match=message):
            read_gmsh(*arguments)
