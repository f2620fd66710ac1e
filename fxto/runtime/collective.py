"""Work on some ranks whose result, or whose refusal, reaches all of them."""

import time
from collections.abc import Callable

from mpi4py import MPI
from mpi4py.util import pkl5

from fxto.errors import InputError, RunError

_BRIEF, _NAP = 0.02, 0.001  # seconds


def any_size(comm: MPI.Comm) -> MPI.Comm:
    """`comm`, for a `bcast`, `gather` or `allgather` that grows with the whole mesh.

    The plain ones fail past 2 GiB under MPI 3, which counts bytes in 32 bits.
    """
    return pkl5.Intracomm(comm)


def on_each[T](comm: MPI.Comm, work: Callable[[], T]) -> list[T]:
    """Every rank's result, in rank order. If any refuses or fails, all raise the first error."""
    return [_result(outcome) for outcome in any_size(comm).allgather(_outcome(work))]


def on_root[T](comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Rank 0's result, or its error, on every rank. None goes on before all have arrived."""
    outcome = _outcome(work) if comm.rank == 0 else None
    _wait_for_all(comm)  # rank 0 may next replace a file that the others have been reading
    return _result(any_size(comm).bcast(outcome))


def _wait_for_all(comm: MPI.Comm) -> None:
    """A barrier that soon sleeps. MPI's own spins, on a core that rank 0's children could use."""
    request, started = comm.Ibarrier(), time.perf_counter()
    while not request.Test():
        if time.perf_counter() - started > _BRIEF:
            time.sleep(_NAP)


def _outcome[T](work: Callable[[], T]) -> T | InputError | RunError:
    try:
        return work()
    except (InputError, RunError) as error:
        return error
    except OSError as error:
        return RunError(f"{error.filename or 'a file'}: {error.strerror}")


def _result[T](outcome: T | InputError | RunError) -> T:
    if isinstance(outcome, InputError | RunError):
        raise outcome
    return outcome
