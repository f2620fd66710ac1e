"""Rows that several ranks hold, and that each of them adds its own part to.

A *table* is (rows, 3 or more): a vector for each row, and then zeros.
"""

import numpy as np
from mpi4py import MPI
from numba import njit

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
        if len(self._rows) == 1:  # a + b is b + a
            ((rank, rows),) = self._rows.items()
            part = _rows_of(table, rows)
            self.comm.Sendrecv(part, rank, _TAG, theirs := np.empty_like(part), rank, _TAG)
            add_rows(table, rows, theirs)
        elif self._rows:
            parts = self._exchange({r: _rows_of(table, rows) for r, rows in self._rows.items()})
            parts[self.comm.rank] = _rows_of(table, self.shared)
            rows_of = self._rows | {self.comm.rank: self.shared}
            table[self.shared] = 0
            for rank in sorted(parts):
                add_rows(table, rows_of[rank], parts[rank])
        return table

    def lowest(self, values: np.ndarray) -> np.ndarray:
        """The least over the ranks, of values at the `shared` rows alone."""
        places = {rank: np.searchsorted(self.shared, rows) for rank, rows in self._rows.items()}
        least = values.copy()
        for rank, part in self._exchange({rank: values[at] for rank, at in places.items()}).items():
            least[places[rank]] = np.minimum(least[places[rank]], part)
        return least

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Over all ranks, of tables whose copies are equal."""
        local = float(np.vdot(a, b))
        if self.comm.size == 1:
            return local
        total = np.array(local - _dot_of_rows(a, b, self.copies))
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return float(total)

    def _exchange(self, sent: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        parts = {rank: np.empty_like(part) for rank, part in sent.items()}
        requests = [self.comm.Irecv(part, rank, _TAG) for rank, part in parts.items()]
        requests += [self.comm.Isend(part, rank, _TAG) for rank, part in sent.items()]
        MPI.Request.Waitall(requests)
        return parts


# NumPy's indexing would take as long as the message itself.
@njit(cache=True)
def _rows_of(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    part = np.empty((len(rows), 3), table.dtype)
    for n, row in enumerate(rows):
        for k in range(3):
            part[n, k] = table[row, k]
    return part


@njit(cache=True)
def add_rows(table: np.ndarray, rows: np.ndarray, part: np.ndarray) -> None:
    """Add vectors (n, k) to rows of a table, which may repeat."""
    for n, row in enumerate(rows):
        for k in range(part.shape[1]):
            table[row, k] += part[n, k]


@njit(cache=True)
def _dot_of_rows(a: np.ndarray, b: np.ndarray, rows: np.ndarray) -> float:
    total = 0.0
    for row in rows:
        total += a[row, 0] * b[row, 0] + a[row, 1] * b[row, 1] + a[row, 2] * b[row, 2]
    return total
