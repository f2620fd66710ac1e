"""Arrays whose first rows a rank owns, followed by copies of other ranks' rows."""

import math
from typing import Any

import numpy as np
from dolfinx import common, la
from mpi4py import MPI


class Halo:
    """The exchange for one numbering. Global numbers run through the ranks in order."""

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: np.ndarray, owners: np.ndarray) -> None:
        self.owned, self.is_parallel = owned, comm.size > 1
        wanted = np.bincount(owners, minlength=comm.size)
        wanting = np.empty_like(wanted)
        comm.Alltoall(wanted, wanting)
        # The owners of our ghosts come first, although the binding calls this argument `dest_src`.
        neighbours = [np.flatnonzero(ranks).astype(np.int32) for ranks in (wanted, wanting)]
        self._map = common.IndexMap(
            comm, owned, neighbours, ghosts.astype(np.int64), owners.astype(np.int32)
        )
        self._vectors: dict[int, Any] = {}

    def extend(self, values: np.ndarray) -> np.ndarray:
        """The owned rows of `values`, then the ghosts. Integers are exact below 2⁵³."""
        vector = self._filled(values[: self.owned])
        vector.scatter_forward()
        return vector.array.reshape(-1, *values.shape[1:]).astype(values.dtype)

    def collect(self, values: np.ndarray) -> np.ndarray:
        """The owned rows, with every rank's ghost rows added to them."""
        vector = self._filled(values)
        vector.scatter_reverse(la.InsertMode.add)
        return vector.array.reshape(-1, *values.shape[1:])[: self.owned].copy()

    def _filled(self, values: np.ndarray) -> Any:
        width = math.prod(values.shape[1:])
        if width not in self._vectors:
            self._vectors[width] = la.vector(self._map, width)
        self._vectors[width].array[: values.size] = values.ravel()
        return self._vectors[width]
