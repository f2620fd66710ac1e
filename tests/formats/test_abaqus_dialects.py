"""The ways in which people write .inp files. Each gives the mesh that a solver would read."""

import pytest
from decks import ASSEMBLY, CUBE, CUBE_ELEMENT, CUBE_NODES, Bar, lines, read, write

from fxto.errors import InputError
from fxto.mesh.files.read import read_mesh_file
from fxto.mesh.stored import mesh_digest

BAR = Bar(4, 2, 2)  # the nodes 1 to 9 are its wall, and 37 to 45 its tip
PLAIN = BAR.inp() + "*NSET, NSET=TIP, GENERATE\n37, 45, 1\n*SURFACE, NAME=END\n16, S4\n"


def places(mesh, group):
    return mesh.points[mesh.facet_groups[group]].mean(axis=1).tolist()


@pytest.mark.parametrize(
    ("plain", "other"),
    [
        ("GENERATE", "GEN"),
        ("GENERATE", "\ngen"),
        ("GENERATE", "\nUNSORTED,\nGENER ATE"),
        ("*NSET, NSET=", "*NSE, NS="),
        ("*ELEMENT, TYPE=C3D8, ELSET", "*Elem, ty=c3d8,\nels"),
        ("*NODE", "*NOD, SYS=RECT"),
        ("*NODE", "*NODES"),
        ("*SURFACE,", "* SURF, TYPE=EL,"),
        ("45, 1", "45, ,"),
        ("45, 1", f"{10**30}"),
        ("*NSET", "** a comment\x0c1, 2\u20283, 4\n*NSET"),
    ],
)
def test_other_spellings_give_the_same_mesh(tmp_path, plain, other):
    mesh, remarks = read(tmp_path, PLAIN.replace(plain, other))
    assert [x for x, _, _ in places(mesh, "TIP")] == [4] * 4
    assert places(mesh, "END") == [[4, 1.5, 1.5]]
    assert (len(mesh.cell_groups["BAR"]), mesh.point_groups, remarks) == (16, {}, "")


def test_a_set_named_after_a_trailing_comma_is_no_parameter(tmp_path):
    mesh, _ = read(tmp_path, PLAIN + "*NSET, NSET=G\nTIP\n*NSET, NSET=COPY,\nG\n")
    assert places(mesh, "COPY") == places(mesh, "TIP")


def test_keywords_of_each_kind_are_read_before_those_of_the_next(tmp_path):
    text = "*SURFACE, NAME=TIP\nEND, S4\n*NSET, NSET=WALL, GENERATE\n1, 9\n"
    text += "*ELSET, ELSET=END\n13, 14\n" + BAR.elements(rows=slice(8))
    text += "*ELSET, ELSET=KEEP, GENERATE\n5, 12\n" + BAR.elements(rows=slice(8, None))
    mesh, remarks = read(tmp_path, text + BAR.nodes() + "*ELSET, ELSET=END\n15, 16\n")
    assert mesh.cell_groups["KEEP"].tolist() == list(range(4, 12))
    assert [x for name in ("WALL", "TIP") for x, _, _ in places(mesh, name)] == [0] * 4 + [4] * 4
    assert not remarks


def test_the_groups_keep_the_order_by_which_stored_runs_know_their_mesh(tmp_path):
    """The digest is that which release 0dcd04d gives."""
    more = "*Elset, elset=Z, instance=Cube-1\n1\n*Surface, name=A, type=node\nWall\n*End Assembly"
    mesh, _ = read(tmp_path, ASSEMBLY.replace("*End Assembly", more).replace("90.", "0."))
    assert mesh_digest(mesh).startswith("40762afc75df6ee0")


@pytest.mark.parametrize(
    "surface", ["*SURFACE, NAME=LOAD\n16, S4\n", "*SURFACE, NAME=LOAD, TYPE=N\n41\n42\n44\n45\n"]
)
def test_a_node_set_and_a_surface_of_one_name_are_both_kept(tmp_path, surface):
    mesh, _ = read(tmp_path, BAR.inp() + BAR.nset("LOAD", lambda x, y, z: x == 0) + surface)
    assert places(mesh, "LOAD") == [[4, 1.5, 1.5]]
    assert [x for x, _, _ in places(mesh, "LOAD.nodes")] == [0] * 4
    assert "'LOAD.nodes'" in mesh.notes.on_groups["LOAD"][0]
    mesh, _ = read(tmp_path, BAR.inp() + "*NSET, NSET=LOAD\n41, 42, 44, 45\n" + surface)
    assert (list(mesh.facet_groups), mesh.notes.on_groups) == (["LOAD"], {})


def test_surface_elements_and_a_surface_of_one_name_are_both_kept(tmp_path):
    text = CUBE + "*ELEMENT, TYPE=CPS4, ELSET=A\n2, 1, 2, 3, 4\n*SURFACE, NAME=A\n1, S2\n"
    mesh, _ = read(tmp_path, text)
    assert (places(mesh, "A"), places(mesh, "A.elements")) == ([[0.5, 0.5, 1]], [[0.5, 0.5, 0]])


@pytest.mark.parametrize("surplus", [", 1, 2", ", 1, 2,", ", 1, 2, 3, 4, 5, 6, 7,\n8, 9, 1, 2, 3"])
def test_nodes_beyond_those_of_the_type_are_passed_over(tmp_path, surplus):
    cells = lines(BAR.cells).replace("\n", f"{surplus}\n")
    mesh, remarks = read(tmp_path, f"{BAR.nodes()}*ELEMENT, TYPE=C3D8\n{cells}")
    assert mesh.volumes == pytest.approx([1] * 16)
    assert "more than 8 nodes, and the first count (16," in remarks


def test_the_last_of_two_nodes_or_elements_with_one_number_counts(tmp_path):
    text = "*ELEMENT, TYPE=C3D4\n1, 1, 2, 4, 5\n" + CUBE + "*NODE\n7, 1., 1., 3.\n1, 0, 0, 0\n"
    mesh, remarks = read(tmp_path, text)
    assert mesh.volumes == pytest.approx([1.5])
    assert "nodes are listed twice, and the last counts (1, such as node 7)" in remarks
    assert "elements are listed twice" in remarks


@pytest.mark.parametrize(("label", "place"), [("S3", [0.5, 0]), ("S6", [0, 0.5]), ("E2", [1, 0.5])])
def test_the_edges_of_a_shell_are_numbered_as_calculix_or_abaqus_does(tmp_path, label, place):
    mesh, _ = read(tmp_path, Bar(1, 1).inp("S4") + f"*SURFACE, NAME=A\n1, {label}\n")
    assert places(mesh, "A") == [place]


SKIN = "*ELEMENT, TYPE=S4, ELSET=SKIN\n2, 1, 2, 3, 4\n"
ROD = "*ELEMENT, TYPE=T3D2, ELSET=ROD\n2, 1, 7\n"


@pytest.mark.parametrize(
    ("more", "word"),
    [
        ("*ELEMENT, TYPE=SPRINGA\n2, 1, 7\n3, 2, 8\n", "SPRINGA elements (2)"),
        ("*ELEMENT, TYPE=MASS\n2, 1\n", "MASS elements (1)"),
        ("*Equation\n2\n1, 1, 1., 2, 1, -1.\n", "*EQUATION (1)"),
        ("*Rigid Body, nset=a, ref node=1\n", "*RIGID BODY (1)"),
        ("*Coupling, ref node=1\n*Kinematic\n", "deck's *COUPLING (1)."),
        ("*Contact Pair\na, b\n", "*CONTACT PAIR (1)"),
        ("*Tie, name=t,\ncyclic symmetry\na, b\n", "cyclic or periodic *TIE (1)"),
        (SKIN + "*Shell Section, elset=skin\n0.1\n", "shells that lie on its cells"),
        (ROD + "*Solid Section, elset=rod\n0.1\n", "beams and rods that lie on its cells"),
        ("*Nset, nset=a, genrate\n1, 4\n", "GENRATE of *NSET is unknown"),
        ("*Nset, nset=a\n1, 9\n", "node 9 in a"),
        ("*Surface, name=both, combine=union\na, b\n", "give no group (1, such as both)"),
    ],
)
def test_what_is_left_out_gets_a_word(tmp_path, more, word):
    mesh, remarks = read(tmp_path, CUBE + more)
    assert len(mesh.cells) == 1
    assert word in remarks


@pytest.mark.parametrize("more", [SKIN, ROD, "*Solid Section, elset=Block\n*Contact Print\n"])
def test_what_only_marks_a_place_gets_none(tmp_path, more):
    assert read(tmp_path, CUBE + more)[1] == ""


@pytest.mark.parametrize("name", ["MESH.INP", r"C:\Users\a b\mesh.inp", '"/gone/mesh.inp"'])
def test_a_file_included_on_another_machine_is_found_beside_the_deck(tmp_path, name):
    write(tmp_path, "mesh.inp", CUBE)
    mesh, remarks = read(tmp_path, f"*INCL, INP={name}\n")
    assert mesh.volumes == pytest.approx([1])
    assert f"so {tmp_path / 'mesh.inp'} is read" in remarks


def test_data_lines_may_come_from_another_file(tmp_path):
    write(tmp_path, "nodes/a.txt", CUBE_NODES)
    mesh, _ = read(tmp_path, "*NODE, NSET=N,\nINP=nodes\\a.txt\n" + CUBE_ELEMENT)
    assert len(mesh.facet_groups["N"]) == 6


@pytest.mark.parametrize(("files", "repeats"), [(40, 2), (60, 1)])
def test_includes_that_double_or_nest_without_end_are_refused(tmp_path, files, repeats):
    for n in range(files):
        write(tmp_path, f"{n}.inp", f"*INCLUDE, INPUT={n + 1}.inp\n" * repeats)
    write(tmp_path, f"{files}.inp", CUBE)
    with pytest.raises(InputError, match="export the deck as one file"):
        read_mesh_file(tmp_path / "0.inp")


def test_a_set_that_doubles_itself_stays_small(tmp_path):
    mesh, _ = read(tmp_path, CUBE + "*NSET, NSET=A\n1, 2\n" + "*NSET, NSET=A\nA, A\n" * 99)
    assert len(mesh.point_groups["A"]) == 2


def test_a_short_deck_of_countless_instances_is_refused(tmp_path):
    nodes = lines([n, 0, 0, n] for n in range(1, 3000))
    copies = "".join(f"*INSTANCE, NAME=I{n}, PART=P\n*END INSTANCE\n" for n in range(1000))
    with pytest.raises(InputError, match="expands to far more than it lists"):
        read(tmp_path, f"*PART, NAME=P\n*NODE\n{nodes}*END PART\n{copies}")
