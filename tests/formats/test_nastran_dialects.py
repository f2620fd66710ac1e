"""The ways in which people write Nastran and OptiStruct files."""

import numpy as np
import pytest
from decks import TETRAHEDRON, Bar, bulk, read, write

BAR = Bar(4, 2, 2)  # the nodes 1 to 9 are its wall, and 37 to 45 its tip
# Its origin is (9, 0, 0), and its axes x, y and z are the basic y, z and x.
SYSTEM = ",9.,0.,0.,10.,0.,0.\n,9.,1.,0.\n"


def nastran(folder, cards):
    return read(folder, bulk(cards), "job.bdf")


@pytest.mark.parametrize("suffix", ["fem", "FEM", "dat"])
def test_optistruct_files_and_their_sets_are_read(tmp_path, suffix):
    cards = BAR.cards() + "SET,3,GRID,LIST\n,1,THRU,9\nSET,4,ELEM\n,1,THRU,9,BY,4,16\n"
    mesh, remarks = read(tmp_path, "DESOBJ(MIN)=1\n" + bulk(cards), f"job.{suffix}")
    assert mesh.boundary.midpoint[mesh.boundary_groups["nodes_3"], 0].tolist() == [0] * 4
    assert (mesh.cell_groups["elements_4"].tolist(), remarks) == ([0, 4, 8, 15], "")


def test_spc_and_spc1_cards_of_one_number_make_one_group(tmp_path):
    pairs = "".join(f"SPC,1,{n},123,0.,{n + 1},123,0.\n" for n in range(37, 45, 2))
    mesh, _ = nastran(tmp_path, BAR.cards() + f"SPC1,1,123456,1,THRU,9\n{pairs}SPC,1,45,123\n")
    assert mesh.boundary.midpoint[mesh.boundary_groups["spc_1"], 0].tolist() == [0] * 4 + [4] * 4
    assert not mesh.notes.on_groups


def test_sets_that_may_mean_something_else_are_noted(tmp_path):
    cards = "SPC1,1,123,1,THRU,9\nSPC,1,45,3\nSET1,2,1,2\nSET1,3,99\nSPC1,4,1,1,98\n"
    mesh, remarks = nastran(tmp_path, BAR.cards() + cards)
    assert "the file holds them differently" in mesh.notes.on_groups["spc_1"][0]
    assert "taken to list nodes" in mesh.notes.on_groups["nodes_2"][0]
    assert "SET1 3 lists other things than nodes" in remarks
    assert "spc_4 lists nodes that do not exist, such as 98" in remarks
    assert mesh.point_groups["spc_4"].tolist() == [[0, 0, 0]]


def test_a_range_far_longer_than_the_mesh_lists_what_there_is(tmp_path):
    mesh, _ = nastran(tmp_path, BAR.cards() + f"SPC1,1,123,37,THRU,{10**12}\n")
    assert len(mesh.facet_groups["spc_1"]) == 4


@pytest.mark.parametrize(
    ("cards", "place"),
    [
        (f"CORD2R,5,{SYSTEM}GRID,9,5,1.,2.,3.\n", [12, 1, 2]),
        (f"CORD2C,5,{SYSTEM}GRID,9,5,2.,90.,3.\n", [12, 0, 2]),
        (f"CORD2S,5,{SYSTEM}GRID,9,5,2.,60.,90.\n", [10, 0, 3**0.5]),
        (f"CORD2R,6,5{SYSTEM}CORD2R,5,{SYSTEM}GRID,9,6,1.,2.,3.\n", [11, 12, 1]),
        ("CORD1R,7,1,4,2,5,1,2,3\nGRID,9,5,1.,2.,3.\n", [3, 1, 2]),
        (f"GRDSET,,5\nCORD2R,5,{SYSTEM}GRID,9,,1.,2.,3.\nGRID,9,5,1.,2.,3.\n", [12, 1, 2]),
    ],
)
def test_nodes_in_local_systems_are_put_in_their_places(tmp_path, cards, place):
    mesh, _ = nastran(tmp_path, TETRAHEDRON.replace(",,", ",0,") + cards + "SET3,1,GRID,9\n")
    assert mesh.volumes == pytest.approx([1 / 6])
    np.testing.assert_allclose(mesh.point_groups["nodes_1"], [place], atol=1e-12)


@pytest.mark.parametrize(
    ("cards", "word"),
    [
        ("RBE2,9,5,123,1,2\nRBE2,10,5,123,3\nRBE3,11\n", "RBE2 (2), RBE3 (1)"),
        ("CONM2,9,1,,5.\nCELAS2,10,1.,1,1\nMPC,1,1,1,1.\n", "CONM2 (1), CELAS2 (1), MPC (1)"),
        ("CTRIA3,2,8,1,2,3\nPSHELL,8,1,.1\n", "shells that lie on its cells"),
        ("CBAR,2,,1,2\nPBARL,2,1\n", "beams and rods that lie on its cells"),
        ("ENDDATA\nCTETRA,2,7,2,3,4,5\n", "after the first ENDDATA are left out"),
    ],
)
def test_what_is_left_out_gets_a_word(tmp_path, cards, word):
    mesh, remarks = nastran(tmp_path, TETRAHEDRON + cards)
    assert len(mesh.cells) == 1
    assert word in remarks


def test_a_second_begin_bulk_drops_nothing(tmp_path):
    write(tmp_path, "more.bdf", "BEGIN BULK\nCTETRA,2,7,2,3,4,5\n")
    mesh, remarks = nastran(tmp_path, TETRAHEDRON + "INCLUDE 'more.bdf'\n")
    assert (len(mesh.cells), remarks) == (2, "")
