"""Work on some ranks whose result, or whose refusal, reaches all of them."""

from collections.abc import Callable

from mpi4py import MPI

from fxto.errors import InputError, RunError


def on_each[T](comm: MPI.Comm, work: Callable[[], T]) -> list[T]:
    """Every rank's result, in rank order. If any refuses or fails, all raise the first error."""
    outcome: T | InputError | RunError
    try:
        outcome = work()
    except (InputError, RunError) as error:
        outcome = error
    except OSError as error:
        outcome = RunError(f"{error.filename or 'a file'}: {error.strerror}")
    outcomes = comm.allgather(outcome)
    for other in outcomes:
        if isinstance(other, InputError | RunError):
            raise other
    return outcomes


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Rank 0's result, or its error, on every rank."""
    results: list = on_each(comm, lambda: work() if comm.rank == 0 else None)
    return results[0]
