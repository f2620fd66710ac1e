"""Neighbours need not be mutual: a rank may need rows from one that needs none back."""

SCRIPT = """
import numpy as np
from mpi4py import MPI
from fxto.runtime.halo import Halo

comm, OWNED = MPI.COMM_WORLD, 4
CHAIN, RING, FAN = [[], [1, 3], [4]], [[5], [8, 9], [0]], [[9, 4, 10], [], []]
for ghosts_of in CHAIN, RING, FAN:
    ghosts = np.array(ghosts_of[comm.rank], dtype=int)
    halo = Halo(comm, OWNED, ghosts, ghosts // OWNED)
    mine = OWNED * comm.rank + np.arange(OWNED)
    local = np.concatenate([mine, ghosts])
    copies = 1 + np.bincount(sum(ghosts_of, []), minlength=3 * OWNED)[mine]
    for rows in np.arange(1, 13), np.arange(1.0, 25).reshape(12, 2):
        assert np.array_equal(halo.extend(rows[mine]), rows[local])
        assert np.array_equal(halo.collect(rows[local]).T, rows[mine].T * copies)
"""


def test_rows_reach_and_return_from_one_way_neighbours(on_ranks):
    on_ranks(3, SCRIPT, timeout=100)
