"""What is particular to Abaqus and Nastran decks."""

import decks
import pytest
from decks import CUBE, TETRAHEDRON, bulk, fixed, write

from fxto.errors import InputError
from fxto.mesh.files.read import read_mesh_file


def centres(mesh, group):
    return mesh.points[mesh.facet_groups[group]].mean(axis=1).round(9).tolist()


def test_instances_are_placed_and_their_sets_are_named_after_them(tmp_path):
    mesh = read_mesh_file(write(tmp_path, "job.inp", decks.ASSEMBLY))
    assert mesh.midpoints.round(9).tolist() == [[0.5, 0.5, 0.5], [4.5, 0.5, 0.5]]
    groups = {name: cells.tolist() for name, cells in mesh.cell_groups.items()}
    assert groups == {"Cube-1.Block": [0], "Cube-1": [0], "Cube-2.Block": [1], "Cube-2": [1]}
    assert {name: centres(mesh, name) for name in mesh.facet_groups} == {
        "Top": [[4.5, 0.5, 1]],
        "Wall": [[0, 0.5, 0.5]],
        "Cube-1.Base": [[0.5, 0.5, 0]],
        "Cube-2.Base": [[4.5, 0.5, 0]],
    }
    assert mesh.point_groups["Load point"].tolist() == [[9, 9, 9]]


@pytest.mark.parametrize(
    ("element", "sides"),
    [
        ("C3D8\n1,1,2,3,4,5,6,7,8", ["1234", "5678", "1256", "2367", "3478", "1458"]),
        ("C3D4\n1,1,2,4,5", ["124", "125", "245", "145"]),
        ("CPE4R\n1,1,2,3,4", ["12", "23", "34", "14"]),
        ("CPS3\n1,1,2,3", ["12", "23", "13"]),
    ],
)
def test_the_sides_of_a_surface_are_numbered_as_abaqus_does(tmp_path, element, sides):
    text = f"*NODE\n{decks.CUBE_NODES}*ELEMENT,TYPE={element}\n"
    text += "".join(f"*SURFACE,NAME={side}\n1,S{n}\n" for n, side in enumerate(sides, start=1))
    mesh = read_mesh_file(write(tmp_path, "job.inp", text))
    numbers = sorted(set("".join(sides)))
    for side in sides:
        assert "".join(numbers[node] for node in sorted(mesh.facet_groups[side][0])) == side


def test_included_files_and_sets_of_sets_are_followed(tmp_path):
    write(tmp_path, "mesh/nodes.txt", decks.CUBE_NODES.rstrip())
    write(
        tmp_path, "mesh/all.msh", "*NODE,NSET=Nall\n*INCLUDE,INPUT=nodes.txt\n" + decks.CUBE_ELEMENT
    )
    text = """*include, input=mesh/all.msh
        *NSET,NSET=low
        1,2
        ** a comment
        5
        *NSET,
        NSET=Front
        LOW, 6
        *NSET,NSET=every,ELSET=block
        *ELSET,ELSET=every,GENERATE
        1,1000000000
        """
    mesh = read_mesh_file(write(tmp_path, "job.inp", text.rstrip() + "\n"))
    assert list(mesh.cell_groups) == ["Block", "every"]
    assert set(mesh.facet_groups) == {"Nall", "Front"}
    assert centres(mesh, "Front") == [[0.5, 0, 0.5]]
    assert mesh.point_groups["low"].tolist() == [[0, 0, 0], [1, 0, 0], [0, 0, 1]]


def test_a_beam_off_the_cells_is_left_out_with_a_warning(tmp_path, caplog):
    text = CUBE + "*Node\n9, 5., 0., 0.\n*Element, type=B31\n2, 2, 9\n"
    assert len(read_mesh_file(write(tmp_path, "job.inp", text)).points) == 8
    assert "(5, 0, 0) lie on no cell" in caplog.text


def test_nastran_fields_of_all_widths_may_be_mixed_and_included(tmp_path):
    cards = "$ a comment\ngrid\t1\nGRID,2,0,10.-1\n"
    cards += "GRID           3        0.0000001.000000 0.0D+00\n"
    cards += fixed("GRID*", 4, "", "0.", "0.", width=16) + fixed("*", ".1+1", width=16)
    cards += fixed("GRID", 5, "", "1.", "1.", "1.") + "INCLUDE 'mesh/\n  cells.dat'\n"
    cards += "SET1,1,1,THRU,3\nSET3,2,ELEM,2\nSPC1,9,123,1,2\nSPC1,9,123,4\nSET3,3,GRID,5\n"
    write(tmp_path, "mesh/cells.dat", fixed("CTETRA", 1, 7, 1, 2, 3, 4) + decks.LARGE_TETRAHEDRON)
    mesh = read_mesh_file(write(tmp_path, "job.nas", bulk(cards)))
    assert mesh.volumes == pytest.approx([1 / 6, 1 / 3])
    groups = {name: cells.tolist() for name, cells in mesh.cell_groups.items()}
    assert groups == {"7": [0], "8": [1], "elements_2": [1]}
    assert sorted(mesh.facet_groups["nodes_1"].ravel()) == [0, 1, 2]
    assert sorted(mesh.facet_groups["spc_9"].ravel()) == [0, 1, 3]
    assert mesh.point_groups["nodes_3"].tolist() == [[1, 1, 1]]


REFUSED = [
    ("inp", CUBE.replace("C3D8R", "CAX8"), "type CAX8"),
    ("inp", CUBE + "*Tie, name=joint\na, b\n", r"\*TIE.*share their nodes"),
    ("inp", "*System\n1., 0., 0.\n" + CUBE, r"\*SYSTEM"),
    ("inp", CUBE.replace("*Node", "*Node, system=C"), "cylindrical"),
    ("inp", CUBE.replace("6, 7, 8", "6, 7, 9"), "node 9, which is not listed"),
    ("inp", CUBE + "*Nset, nset=a\nb\n", "node set b before it is defined"),
    ("inp", CUBE + "*Nset, nset=a, generate\n8, 1\n", "from 8 to 1 does not rise"),
    ("inp", CUBE + "*Nset, nset=a, in=b\n1\n", "INPUT or INSTANCE or INTERNAL; spell it out"),
    ("inp", CUBE.replace("5, 6, 7, 8", "5, 6, 7\n2, 1, 2, 3, 4, 5, 6, 7, 8"), "not have 8 nodes"),
    ("bdf", bulk(TETRAHEDRON + "GRID,5,,2.,1.,1.\n"), "two different nodes with the number 5"),
    ("bdf", bulk(TETRAHEDRON + "SET1,1,1,THRU,5,EXCEPT,2\n"), "EXCEPT"),
    ("bdf", bulk(TETRAHEDRON + "GRID,9,6\nCORD1R,6,9,2,3\n"), "coordinate system 6"),
    ("inp", CUBE + "*Surface, name=a\n1, S7\n", "side S7"),
    ("inp", CUBE + "*Include, input=absent.inp\n", "absent.inp, which does not exist"),
    ("inp", CUBE + "*Include, input=job.inp\n", "within itself"),
    ("inp", CUBE + "*Node\n9, 5., 0., 0.\n*Element, type=S3\n2, 2, 3, 9\n", "remove the shells"),
    ("inp", "*Node\n" + decks.CUBE_NODES + "*Element, type=C3D4\n1, 1, 2, 4, 5\n", "truncated"),
    ("inp", decks.ASSEMBLY.partition("*End Assembly")[0], r"\*ASSEMBLY has no end"),
    ("bdf", bulk(TETRAHEDRON.replace("GRID,2,,", "GRID,2,5,")), "coordinate system 5"),
    ("bdf", bulk(TETRAHEDRON + "GRDSET,,5\n"), "coordinate system 5"),
    ("bdf", bulk(TETRAHEDRON + "=,*1,=,*1,*1,*1,*1\n"), "card ="),
    ("bdf", bulk(TETRAHEDRON + "CTRIAX6,2,1,1,2,3\n"), "card CTRIAX6"),
    ("bdf", bulk(TETRAHEDRON + "CTRIA3,2,1,1,2,9\n"), "node 9"),
    ("bdf", bulk(TETRAHEDRON + "CHEXA,2,1,1,2,3,4,5,6,+A\n+B,7,8\n"), "does not follow"),
]


@pytest.mark.parametrize(("suffix", "text", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_what_would_be_misread_is_refused(tmp_path, suffix, text, message):
    with pytest.raises(InputError, match=message):
        read_mesh_file(write(tmp_path, f"job.{suffix}", text))
