import numpy as np
import pytest
from cut_problems import figures_on_a_box
from marks import in_full

SOURCE = """
import sys
import numpy as np
from cut_problems import MPI, figures_on_a_box

found = figures_on_a_box(sys.argv[2], *map(int, sys.argv[3:]))
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    np.save(sys.argv[1], found)
"""


@pytest.mark.parametrize(
    ("ranks", "case"),
    [
        (2, ("grid", 10, 1)),
        in_full(3, ("triangle", 16, 3)),
        in_full(2, ("quadrilateral", 16, 2)),
        in_full(2, ("tetrahedron", 6, 2)),
    ],
)
def test_several_ranks_agree_with_one(ranks, case, on_ranks, tmp_path):
    on_ranks(ranks, SOURCE, tmp_path / "found.npy", *case)
    assert np.load(tmp_path / "found.npy") == pytest.approx(figures_on_a_box(*case), rel=1e-7)
