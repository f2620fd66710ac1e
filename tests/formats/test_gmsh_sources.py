"""Meshing scripts and STEP files, among them those in meshes/."""

import math

import launch
import numpy as np
import pytest

from fxto.errors import InputError
from fxto.mesh.files.gmsh_file import read_gmsh

MESHES = launch.ROOT / "meshes"
OCC = 'SetFactory("OpenCASCADE");\n'
PLATE = OCC + "Rectangle(1) = {0, 0, 0, 2, 1};\n"
MILLIMETRE = "LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.MILLI.,.METRE.) );"
INCH = """CONVERSION_BASED_UNIT('INCH',#9001) LENGTH_UNIT() NAMED_UNIT(#9003) );
#9001 = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54),#9002);
#9002 = ( LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT(.CENTI.,.METRE.) );
#9003 = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);"""
METRE = MILLIMETRE.replace(".MILLI.", "$")


def script(folder, text, name="part.geo", encoding="utf-8"):
    path = folder / name
    path.write_text(text, encoding=encoding)
    return path


def measures(mesh):
    x = mesh.points[mesh.cells]
    return np.linalg.det(x[:, 1:] - x[:, :1]) / math.factorial(mesh.dim)


def nodes(mesh, group):
    return set(mesh.cells[mesh.cell_groups[group]].ravel())


@pytest.mark.parametrize("size", [0.05, 0.4])
def test_size_is_the_typical_edge_length(tmp_path, size):
    mesh = read_gmsh(script(tmp_path, PLATE + "Mesh 2;"), size)
    edges = np.linalg.norm(np.diff(mesh.points[mesh.cells], axis=1), axis=2)
    assert np.median(edges) == pytest.approx(size, rel=0.2)
    assert measures(mesh).sum() == pytest.approx(2)


def test_parameters_set_constants_also_of_included_scripts(tmp_path):
    text = 'DefineConstant[ a = {1, Min 0, Name "x, y = z"}, b = Max(1, 2) ]; // c = 3\n'
    script(tmp_path, text, "sizes.geo")
    path = script(tmp_path, OCC + 'Include "sizes.geo";\nRectangle(1) = {0, 0, 0, a, b};\n')
    assert measures(read_gmsh(path, 1.0, {"a": 3})).sum() == pytest.approx(6)
    with pytest.raises(InputError, match=r"no parameter `c`; use a, b$"):
        read_gmsh(path, 1.0, {"c": 3})


def test_a_mesh_that_the_script_makes_itself_is_kept(tmp_path):
    plain = read_gmsh(script(tmp_path, PLATE))
    refined = read_gmsh(script(tmp_path, PLATE + "Mesh 2;\nRefineMesh;\n"))
    assert len(refined.cells) == 4 * len(plain.cells)


def test_a_script_that_names_only_a_boundary_keeps_its_cells(tmp_path):
    mesh = read_gmsh(script(tmp_path, PLATE + 'Physical Curve("wall") = {4};\n'))
    assert measures(mesh).sum() == pytest.approx(2)
    assert np.abs(mesh.points[mesh.facet_groups["wall"], 0]).max() < 1e-12


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script_and_those_it_includes_may_have_a_byte_order_mark(tmp_path, encoding):
    for name in ("part", "common"):
        (tmp_path / name).mkdir()
    script(tmp_path, "DefineConstant[ a = 1 ];\n", "common/a.inc", "utf-16")
    script(tmp_path, 'Include "a.inc";\n', "common/sizes.geo", "utf-8-sig")
    absolute = script(tmp_path, "b = 2;\n", "b.geo", "utf-8-sig")
    script(tmp_path, "c = 5;\n", "part/c1.txt")
    text = f"""{OCC}Include "../common/sizes.geo"; Include "{absolute}";
        Include Sprintf("c%g.txt", 1);
        Rectangle(1) = {{0, 0, 0, a, b * c}};\n"""
    path = script(tmp_path, text, "part/part.geo", encoding)
    before = sorted(tmp_path.rglob("*"))
    assert measures(read_gmsh(path, 5.0, {"a": 3})).sum() == pytest.approx(30)
    assert sorted(tmp_path.rglob("*")) == before


def test_a_fault_in_a_script_with_a_mark_names_the_users_own_file(tmp_path):
    path = script(tmp_path, PLATE + "Disk(2) = {0, 0,;\n", encoding="utf-8-sig")
    with pytest.raises(InputError, match=f"gmsh: '{path}', line 3"):
        read_gmsh(path)


def test_meshing_is_silent_repeats_and_ignores_the_users_options(tmp_path, monkeypatch, capfd):
    folder = tmp_path / "mein Träger"
    folder.mkdir()
    path = script(folder, PLATE + 'Printf("hello");\n', "größe 1.GEO")
    first = read_gmsh(path)
    assert list(folder.iterdir()) == [path]
    monkeypatch.setenv("GMSH_HOME", str(folder))
    for name in (".gmshrc", ".gmsh-options", path.name + ".opt"):
        script(folder, "Mesh.RecombineAll = 1;\n", name)
    second = read_gmsh(path)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Point(1) = {0, 0, 0};\n", "no surface or volume"),
        (PLATE + "Exit;\n", "remove its Exit"),
        (OCC + "Sphere(1) = {0, 0, 0, 1};\nDelete{ Volume{1}; }\n", "only a surface"),
        (PLATE + "MeshSize{1:4} = 1e-9;\n", "above the limit"),
    ],
)
def test_a_faulty_script_is_refused_with_its_fault(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_gmsh(script(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "size", "parameters"),
    [
        ("lug.step", 1e-3, {}),
        ("bracket.geo", None, {"h": 0.1}),
        ("l_bracket.geo", None, {"n": 2e4}),
    ],
)
def test_far_too_many_cells_are_refused_before_they_are_made(name, size, parameters):
    with pytest.raises(InputError, match="would have about"):
        read_gmsh(MESHES / name, size, parameters)


def test_one_rank_of_several_can_mesh():
    code = f"""
from pathlib import Path
from fxto.mesh.files.gmsh_file import read_gmsh
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(len(read_gmsh(Path({str(MESHES / "l_bracket.geo")!r}), None, dict(n=5)).cells))
MPI.COMM_WORLD.barrier()
"""
    assert launch.python("-c", code, ranks=2).stdout.split() == ["16"]


@pytest.mark.parametrize("unit", [MILLIMETRE, METRE, INCH], ids=["mm", "m", "in"])
def test_a_step_file_keeps_its_own_unit(tmp_path, unit):
    text = (MESHES / "lug.step").read_text()
    assert MILLIMETRE in text
    mesh = read_gmsh(script(tmp_path, text.replace(MILLIMETRE, unit), "Öse 1.Stp"), 6.0)
    np.testing.assert_allclose(np.ptp(mesh.points, axis=0), [100, 60, 24], rtol=1e-6)
    assert np.hypot(*(mesh.points[:, :2] - [82, 30]).T).min() == pytest.approx(8)
    regular = 6.0**3 / (6 * math.sqrt(2))
    assert 0.5 < np.median(measures(mesh)) / regular < 2


def test_the_solids_of_a_step_file_share_their_nodes(steps):
    mesh = read_gmsh(steps / "pair.step", 0.5)
    volumes = {name: measures(mesh)[cells].sum() for name, cells in mesh.cell_groups.items()}
    assert volumes == pytest.approx({"solid_1": 8, "solid_2": 1})
    joint = {node for node in nodes(mesh, "solid_2") if mesh.points[node, 0] < 2 + 1e-9}
    assert joint
    assert joint == nodes(mesh, "solid_1") & nodes(mesh, "solid_2")


def test_a_damaged_step_file_is_refused(tmp_path):
    text = (MESHES / "lug.step").read_text()
    half = len(text) // 2
    for broken, message in [
        (text[:half], "truncated"),
        (PLATE, "not a STEP file"),
        (text[:half] + text[half + 3000 :], r"^mesh\.file: "),
    ]:
        with pytest.raises(InputError, match=message):
            read_gmsh(script(tmp_path, broken, "part.step"), 10.0)


def test_the_l_bracket_is_made_of_squares():
    mesh = read_gmsh(MESHES / "l_bracket.geo", parameters={"n": 10})
    assert mesh.cells.shape == (100 - 36, 4)
    np.testing.assert_allclose(np.ptp(mesh.points[mesh.cells], axis=1), 0.1)
    top = mesh.points[np.unique(mesh.facet_groups["top"])]
    np.testing.assert_allclose(np.sort(top, axis=0), [[x / 10, 1] for x in range(5)], atol=1e-9)


def test_the_payload_touches_the_bracket_only_through_four_bolts():
    mesh = read_gmsh(MESHES / "bracket.geo", parameters={"h": 8})
    np.testing.assert_allclose(np.ptp(mesh.points, axis=0), [152.4, 101.6, 101.6])
    parts = [mesh.cell_groups[name] for name in ("design", "payload", "bolts", "pads")]
    assert np.array_equal(np.sort(np.concatenate(parts)), np.arange(len(mesh.cells)))
    assert not nodes(mesh, "design") & nodes(mesh, "payload")
    for number in range(1, 5):
        bolt = nodes(mesh, f"bolt_{number}")
        assert bolt <= nodes(mesh, "bolts")
        assert bolt & nodes(mesh, "design")
        assert bolt & nodes(mesh, "payload")
    for name, body, axis, position, area in [
        ("support_left", "pads", 0, 0, 20 * 44),
        ("support_right", "pads", 0, 152.4, 20 * 44),
        ("payload_top", "payload", 1, 101.6, 68 * 76),
    ]:
        assert set(mesh.facet_groups[name].ravel()) <= nodes(mesh, body)
        x = mesh.points[mesh.facet_groups[name]]
        np.testing.assert_allclose(x[..., axis], position, atol=1e-9)
        normals = np.cross(x[:, 1] - x[:, 0], x[:, 2] - x[:, 0])
        assert np.linalg.norm(normals, axis=1).sum() / 2 == pytest.approx(area)
