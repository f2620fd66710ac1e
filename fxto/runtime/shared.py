"""Rows that several ranks hold, and that each of them adds its own part to."""

import math

import numpy as np
from mpi4py import MPI
from numba import njit

from fxto.runtime.tables import dots

_TAG = 32_002


class SharedRows:
    """The exchange for rows with these keys. Only ranks whose boxes of `places` meet talk."""

    def __init__(self, comm: MPI.Comm, keys: np.ndarray, places: np.ndarray) -> None:
        self.comm, self._rows = comm, {}
        self.counted = np.ones(len(keys), dtype=bool)  # by this rank, in sums over all ranks
        if comm.size > 1:
            limit = np.iinfo(places.dtype).max
            boxes = comm.allgather(
                (places.min(axis=0, initial=limit), places.max(axis=0, initial=-1))
            )
            near = [np.flatnonzero(((places >= a) & (places <= b)).all(axis=1)) for a, b in boxes]
            near[comm.rank] = near[comm.rank][:0]
            for rank, theirs in enumerate(comm.alltoall([keys[rows] for rows in near])):
                common = np.intersect1d(keys[near[rank]], theirs, True, return_indices=True)[1]
                if len(common):
                    self._rows[rank] = near[rank][common]
                    self.counted[self._rows[rank]] &= rank > comm.rank
        self.shared = np.unique(np.concatenate([np.zeros(0, dtype=int), *self._rows.values()]))
        self.copies = np.flatnonzero(~self.counted)

    def add_up(self, table: np.ndarray) -> np.ndarray:
        """In place. All ranks add in the same order, so their copies stay equal to the last bit."""
        flat = table.reshape(len(table), math.prod(table.shape[1:]))
        if len(self._rows) == 1:  # a + b is b + a
            ((rank, rows),) = self._rows.items()
            part = flat.take(rows, axis=0)
            self.comm.Sendrecv(part, rank, _TAG, theirs := np.empty_like(part), rank, _TAG)
            add_rows(flat, rows, theirs)
        elif self._rows:
            parts = self._exchange({r: flat.take(rows, axis=0) for r, rows in self._rows.items()})
            parts[self.comm.rank] = flat.take(self.shared, axis=0)
            rows_of = self._rows | {self.comm.rank: self.shared}
            table[self.shared] = 0
            for rank in sorted(parts):
                add_rows(flat, rows_of[rank], parts[rank])
        return table

    def lowest(self, values: np.ndarray) -> np.ndarray:
        """The least over the ranks, of values at the `shared` rows alone."""
        places = {rank: np.searchsorted(self.shared, rows) for rank, rows in self._rows.items()}
        least = values.copy()
        for rank, part in self._exchange({rank: values[at] for rank, at in places.items()}).items():
            least[places[rank]] = np.minimum(least[places[rank]], part)
        return least

    def dot(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """(solves,): over all ranks, of tables whose copies are equal."""
        total = dots(a, b)
        if self.comm.size > 1:
            total -= dots(a.take(self.copies, axis=0), b.take(self.copies, axis=0))
            self.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def _exchange(self, sent: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        return exchanged(self.comm, sent, {rank: np.empty_like(it) for rank, it in sent.items()})


def exchanged(
    comm: MPI.Comm, sent: dict[int, np.ndarray], parts: dict[int, np.ndarray]
) -> dict[int, np.ndarray]:
    """Send arrays to some ranks, and fill the `parts` with those from some ranks."""
    requests = [comm.Irecv(part, rank, _TAG) for rank, part in parts.items()]
    requests += [comm.Isend(part, rank, _TAG) for rank, part in sent.items()]
    MPI.Request.Waitall(requests)
    return parts


# NumPy's own ways would take as long as the message itself.
@njit(cache=True)
def add_rows(table: np.ndarray, rows: np.ndarray, part: np.ndarray) -> None:
    """Add vectors (n, k) to rows of a table, which may repeat."""
    for n, row in enumerate(rows):
        for k in range(part.shape[1]):
            table[row, k] += part[n, k]
