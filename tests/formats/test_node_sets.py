"""A set of nodes loses none of them without a word."""

import pytest
from cases import cantilever, energy
from decks import TETRAHEDRON, Bar, bulk, lines, read, write

import fxto

BAR = Bar(8, 2, 2)


def wall(x, y, z):
    return x == 0


def prop(x, y, z):
    return (x == 8) & (z == 0)


def held(x, y, z):
    return wall(x, y, z) | prop(x, y, z)


def beam(path, where):
    load = {"where": {"x": [3, 5], "z": 2}, "force": (0, 0, -1)}
    return cantilever(mesh={"file": path}, support=[{"where": where}], load=[load])


def test_a_support_holds_the_face_and_the_edge_in_one_set(tmp_path):
    sets = BAR.nset("HELD", held) + BAR.nset("WALL", wall) + BAR.nset("PROP", prop)
    inp = write(tmp_path, "a.inp", BAR.inp() + sets)
    bdf = write(tmp_path, "a.bdf", bulk(BAR.cards() + lines([["SPC1", 1, 123, *BAR.where(held)]])))
    expected = energy(beam(inp, ["WALL", "PROP"]))
    assert expected < energy(beam(inp, "WALL")) / 2
    assert [energy(beam(inp, "HELD")), energy(beam(bdf, "spc_1"))] == pytest.approx([expected] * 2)


def test_nodes_inside_the_body_are_named_if_their_set_is_used(tmp_path):
    sets = BAR.nset("Root", lambda x, y, z: (x <= 1) | prop(x, y, z)) + BAR.nset("WALL", wall)
    mesh, _ = read(tmp_path, BAR.inp() + sets)
    assert (len(mesh.facet_groups["Root"]), len(mesh.point_groups["Root"])) == (12, 3)
    unused, used = (fxto.check(beam(tmp_path / "job.inp", n))["warnings"] for n in ("WALL", "root"))
    assert not any("mesh.file" in warning for warning in unused)
    (warning,) = set(used) - set(unused)
    assert warning.startswith("mesh.file: the group 'Root' is only the boundary")
    assert "(1 of 21, such as at (1, 1, 1))" in warning


def test_a_section_through_the_body_gives_its_rim_and_a_reference_node_is_noted(tmp_path):
    text = BAR.inp() + BAR.nset("CUT", lambda x, y, z: x == 4) + BAR.nset("WALL", wall)
    mesh, _ = read(tmp_path, text + "*NODE, NSET=WALL\n999, -5, 1, 1\n")
    assert {name: len(points) for name, points in mesh.point_groups.items()} == {"CUT": 8}
    assert "(4, 1, 1)" in mesh.notes.on_groups["CUT"][0]
    assert "(-5, 1, 1)" in mesh.notes.on_groups["WALL"][0]


def test_a_node_set_that_reaches_beyond_the_cells_of_its_name_is_kept(tmp_path):
    sets = "*ELSET, ELSET=A, GEN\n1, 4\n" + BAR.nset("A", lambda x, y, z: (x <= 1) | (x == 8))
    mesh, _ = read(tmp_path, BAR.inp() + sets)
    assert (len(mesh.cell_groups["A"]), len(mesh.facet_groups["A"])) == (4, 12 + 4)


def test_midside_nodes_go_with_their_facets_unless_they_stand_alone(tmp_path):
    cards = TETRAHEDRON.replace("3,4\n", "3,4,12,23\n,13\n")
    cards += "GRID,12,,.5,0.,0.\nGRID,23,,.5,.5,0.\nGRID,13,,0.,.5,0.\n"
    cards += "GRID,6,,5.,0.,0.\nGRID,7,,6.,0.,0.\nGRID,8,,5.,1.,0.\nGRID,9,,5.,0.,1.\n"
    cards += "GRID,67,,5.5,0.,0.\nCTETRA,2,7,6,7,8,9,67\n"
    cards += "SET3,1,GRID,1,2,3,12,23,13\nSET3,2,GRID,1,2,3,12,23,13\n,67\nSET3,3,GRID,1,2,12\n"
    mesh, _ = read(tmp_path, bulk(cards), "job.bdf")
    assert {name: len(f) for name, f in mesh.facet_groups.items()} == {"nodes_1": 1, "nodes_2": 1}
    assert {name: x[:, 0].tolist() for name, x in mesh.point_groups.items()} == {
        "nodes_2": [5.5],
        "nodes_3": [0, 1, 0.5],
    }
    assert not mesh.notes.on_groups


MSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$Nodes\n5\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n5 3 3 3\n$EndNodes
$Elements\n6\n1 4 2 9 1 1 2 3 4\n2 2 2 1 1 1 2 3\n3 15 2 1 1 4\n4 1 2 1 1 3 4\n5 1 2 2 2 1 4
6 2 2 0 2 2 3 5\n$EndElements\n"""


def test_gmsh_curves_are_groups_and_no_number_mixes_dimensions(tmp_path):
    mesh, remarks = read(tmp_path, MSH, "part.msh")
    assert list(mesh.facet_groups) == ["1"]
    assert {name: points.tolist() for name, points in mesh.point_groups.items()} == {
        "1.points": [[0, 0, 1]],
        "1.curves": [[0, 1, 0], [0, 0, 1]],
        "2": [[0, 0, 0], [0, 0, 1]],
    }
    assert len(mesh.notes.on_groups["1"]) == 2
    assert "surface elements such as the one at (3, 3, 3) lie on no cell" in remarks
