"""A force on a deck's set of nodes, of which only some make up facets."""

import pytest
from cases import cantilever
from decks import Bar, write

import fxto


def test_a_force_is_shared_between_a_face_and_a_further_node_by_their_nodes(tmp_path):
    """The end x = 8 has 9 nodes, and the tenth lies at x = 4."""
    bar = Bar(8, 2, 2)
    nodes = bar.nset("TIP", lambda x, y, z: (x == 8) | ((x == 4) & (y == 1) & (z == 2)))
    mesh = {"file": write(tmp_path, "bar.inp", bar.inp() + nodes)}
    load = {"where": "TIP", "force": (0, 0, -10)}
    cases = fxto.check(cantilever(mesh=mesh, load=load, constraint=()))["cases"]
    assert cases["default"]["force"] == pytest.approx([0, 0, -10])
    assert cases["default"]["moment"][1] == pytest.approx(9 * 8 + 4)
