"""Arrays whose first rows a rank owns, followed by copies of other ranks' rows."""

import numpy as np
from mpi4py import MPI

from fxto.runtime.shared import exchanged


class Halo:
    """The exchange for one numbering. Global numbers run through the ranks in order.

    Unlike a DOLFINx vector it holds nothing for the rows that stay, and takes any type of number.
    """

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray, owners: np.ndarray) -> None:
        self._comm, self.owned, self.is_parallel = comm, owned, comm.size > 1
        self._size, first = owned + len(ghosts), comm.exscan(owned) or 0
        own = {rank: np.flatnonzero(owners == rank) for rank in np.unique(owners).tolist()}
        asked = comm.alltoall([ghosts[own[n]] if n in own else None for n in range(comm.size)])
        # By the other rank: the rows that copy some of its own, and those that it has copies of.
        self._copies = {rank: owned + rows for rank, rows in own.items()}
        self._copied = {rank: it - first for rank, it in enumerate(asked) if it is not None}

    def extend(self, values: np.ndarray) -> np.ndarray:
        """The owned rows of `values`, then the ghosts."""
        extended = np.empty((self._size, *values.shape[1:]), values.dtype)
        extended[: self.owned] = values[: self.owned]
        for rank, part in self._passed(extended, self._copied, self._copies).items():
            extended[self._copies[rank]] = part
        return extended

    def collect(self, values: np.ndarray) -> np.ndarray:
        """The owned rows, with every rank's ghost rows added to them."""
        sums = values[: self.owned].astype(float)
        for rank, part in self._passed(
            values.astype(float, copy=False), self._copies, self._copied
        ).items():
            np.add.at(sums, self._copied[rank], part)
        return sums

    def _passed(
        self, values: np.ndarray, sent: dict[int, np.ndarray], due: dict[int, np.ndarray]
    ) -> dict[int, np.ndarray]:
        """Send some rows to each rank, and take as many as are `due` from each."""
        parts = {n: np.empty((len(it), *values.shape[1:]), values.dtype) for n, it in due.items()}
        return exchanged(self._comm, {n: values.take(it, axis=0) for n, it in sent.items()}, parts)
