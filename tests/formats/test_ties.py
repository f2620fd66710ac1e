"""Bodies that a *TIE joins are one body, or are refused."""

import pytest
from cases import cantilever, energy
from decks import ASSEMBLY, Bar, read, write

from fxto.errors import InputError
from fxto.mesh.flaws import mesh_flaws

LEFT = Bar(2, 2, 2)


def tied(right, left=LEFT, tie="*TIE, NAME=T\nB, A\n", kind="C3D8"):
    sets = left.nset("A", lambda x, *_: x == x.max()) + right.nset("B", lambda x, *_: x == x.min())
    return left.inp(kind) + right.inp(kind) + sets + tie


def test_tied_halves_stretch_as_one_bar(tmp_path):
    path = write(tmp_path, "job.inp", tied(Bar(2, 2, 2, first=101, origin=(2, 0, 0))))
    problem = cantilever(
        mesh={"file": path},
        material={"model": "isotropic", "E": 10, "nu": 0},
        load=[{"where": {"x": 4}, "force": (3, 0, 0)}],
    )
    assert energy(problem) == pytest.approx(3**2 * 4 / (10 * 4))  # F² L / (E A)


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        (tied(Bar(1, 1, 1, first=101, origin=(2, 1, 0))), 27 + 4),
        (tied(Bar(1, 4, 1, first=101, origin=(2, -1, 0))), 27 + 20 - 6),
        (tied(Bar(1, 2, first=101, origin=(2.001, 0)), Bar(2, 2), kind="CPS4"), 12),
        (tied(Bar(1, 2, 2, first=101, origin=(2.1, 0, 0)), tie="*TIE, POS=0.2\nB, A\n"), 36),
    ],
    ids=["smaller", "overhanging", "rounded, in 2D", "within the deck's tolerance"],
)
def test_surfaces_are_tied_where_they_coincide(tmp_path, text, nodes):
    mesh, remarks = read(tmp_path, text)
    assert (len(mesh.points), mesh_flaws(mesh), remarks) == (nodes, [], "")
    assert not (mesh.points[:, 0] % 1)[mesh.points[:, 0] < 3].any()  # the second surface stays


def test_instances_are_tied_by_their_surfaces_and_keep_their_groups(tmp_path):
    text = ASSEMBLY.replace(" 5., 0., 0.\n 5., 0., 0., 5., 0., 1., 90.", "0., 0., -1.")
    text = text.replace(
        "*End Assembly", "*Tie, name=t, adjust=yes\nCube-1.Base, Top\n*End Assembly"
    )
    mesh, _ = read(tmp_path, text)
    assert (len(mesh.points), len(mesh.boundary.cell)) == (12, 10)
    assert mesh.boundary.midpoint[mesh.boundary_groups["Wall"]].tolist() == [[0, 0.5, 0.5]]


FINER = Bar(1, 4, 4, first=101, origin=(2, 0, 0), size=0.5)
CROSSED = """*NODE
1,0,0,0\n2,1,0,0\n3,1,1,0\n4,0,1,0\n5,0.5,0.5,1\n11,0,0,0\n12,1,0,0\n13,1,1,0\n14,0,1,0\n15,0.5,0.5,-1
*ELEMENT,TYPE=C3D4\n1,1,2,3,5\n2,1,3,4,5\n3,11,12,14,15\n4,12,13,14,15
*NSET,NSET=A,GEN\n1,4\n*NSET,NSET=B,GEN\n11,14\n*TIE\nA,B\n"""


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (tied(FINER), "do not match near"),
        (tied(FINER, tie="*TIE\nA, B\n"), "do not match near"),
        (CROSSED, "do not match near"),
        (tied(Bar(1, 1, 1, first=101, origin=(2, 0.5, 0.5))), "none of its nodes coincide"),
        (tied(Bar(1, 2, 2, first=101, origin=(2.1, 0, 0))), "none of its nodes coincide"),
    ],
    ids=["finer", "coarser", "other diagonals", "shifted", "apart"],
)
def test_surfaces_that_do_not_match_are_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"job.inp has a \*TIE of . to ., but.*{cause}.*alike"):
        read(tmp_path, text)
