"""Groups of ranks. Each group holds the whole mesh, shared out, and takes its own samples."""

from dataclasses import dataclass

from mpi4py import MPI

from fxto.errors import InputError

_CELLS_PER_RANK = 5000  # with fewer, a further group pays better than a finer partition


@dataclass(frozen=True)
class Ranks:
    world: MPI.Comm
    group: MPI.Comm  # the ranks that share a mesh with this one
    across: MPI.Comm  # the ranks that hold the same subdomain, one from each group

    def share(self, count: int) -> range:
        """The samples, of `count`, that this rank's group takes."""
        return range(self.across.rank, count, self.across.size)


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
            if ranks % groups == samples % groups == 0 and cells * groups <= _CELLS_PER_RANK * ranks
        ),
        default=1,
    )
