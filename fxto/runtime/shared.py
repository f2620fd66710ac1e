"""Rows that several ranks hold, and that each of them adds its own part to."""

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

    def add_up(self, values: np.ndarray) -> np.ndarray:
        """In place. All ranks add in the same order, so their copies stay equal to the last bit."""
        if not self._rows:
            return values
        sent = {rank: values.take(rows, axis=0) for rank, rows in self._rows.items()}
        parts = self._exchange(sent)
        if len(parts) == 1:  # a + b is b + a
            ((rank, rows),) = self._rows.items()
            _add_rows(values, rows, parts[rank])
            return values
        parts[self.comm.rank] = values[self.shared]
        rows_of = self._rows | {self.comm.rank: self.shared}
        values[self.shared] = 0
        for rank in sorted(parts):
            _add_rows(values, rows_of[rank], parts[rank])
        return values

    def lowest(self, values: np.ndarray) -> np.ndarray:
        """The least over the ranks, of values at the `shared` rows alone."""
        places = {rank: np.searchsorted(self.shared, rows) for rank, rows in self._rows.items()}
        least = values.copy()
        for rank, part in self._exchange({rank: values[at] for rank, at in places.items()}).items():
            least[places[rank]] = np.minimum(least[places[rank]], part)
        return least

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        """Over all ranks, of vectors whose copies are equal."""
        local = float(np.vdot(a, b))
        if self.comm.size == 1:
            return local
        total = np.array(local - float(np.vdot(a.take(self.copies, 0), b.take(self.copies, 0))))
        self.comm.Allreduce(MPI.IN_PLACE, total)
        return float(total)

    def _exchange(self, sent: dict[int, np.ndarray]) -> dict[int, np.ndarray]:
        parts = {rank: np.empty_like(part) for rank, part in sent.items()}
        requests = [self.comm.Irecv(part, rank, _TAG) for rank, part in parts.items()]
        requests += [self.comm.Isend(part, rank, _TAG) for rank, part in sent.items()]
        MPI.Request.Waitall(requests)
        return parts


@njit(cache=True)
def _add_rows(values: np.ndarray, rows: np.ndarray, parts: np.ndarray) -> None:
    """`values[rows] += parts` for contiguous arrays. NumPy's is as slow as the message itself."""
    width, every, added = parts.size // len(rows), values.reshape(-1), parts.reshape(-1)
    for n, row in enumerate(rows):
        for k in range(width):
            every[row * width + k] += added[n * width + k]
