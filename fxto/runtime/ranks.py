"""Groups of ranks. Each group holds the whole mesh, shared out, and takes its own samples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from fxto.errors import InputError
from fxto.runtime.collective import on_each

CELLS_PER_RANK = 5000  # with fewer, a further group pays better than a finer partition


@dataclass(frozen=True)
class Ranks:
    world: MPI.Comm
    group: MPI.Comm  # the ranks that share a mesh with this one
    across: MPI.Comm  # the ranks that hold the same subdomain, one from each group

    def share(self, count: int) -> range:
        """The samples, of `count`, that this rank's group takes."""
        return range(self.across.rank, count, self.across.size)


def in_first_group(ranks: Ranks, work: Callable[[], None]) -> None:
    """Collective work that one group does for all. If it fails, all ranks raise its error."""
    on_each(ranks.world, work if ranks.across.rank == 0 else lambda: None)


def even_share(count: int, comm: MPI.Comm) -> np.ndarray:
    """This rank's part of the numbers below `count`. The parts follow each other in rank order."""
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def split_ranks(world: MPI.Comm, groups: int | None, cells: int, samples: int) -> Ranks:
    groups = groups or default_groups(world.size, cells, samples)
    if world.size % groups:
        raise InputError(
            f"run.groups: {world.size} rank(s) do not split into {groups} equal groups; "
            "choose a divisor of the number of ranks"
        )
    if groups == 1:
        return Ranks(world, world, MPI.COMM_SELF)
    group, place = divmod(world.rank, world.size // groups)
    return Ranks(world, world.Split(group, place), world.Split(place, group))


def default_groups(ranks: int, cells: int, samples: int) -> int:
    """As many as divide the samples evenly, while a group has two ranks and few cells on each."""
    return max(
        (
            groups
            for groups in range(2, ranks // 2 + 1)
            if ranks % groups == samples % groups == 0 and cells * groups <= CELLS_PER_RANK * ranks
        ),
        default=1,
    )
