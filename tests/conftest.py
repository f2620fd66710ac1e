import launch  # noqa: F401  (first: it copies the environment before MPI starts)
import pytest
from standing_job import FXTO, StandingJob

from fxto.runtime.environment import require_dolfinx

require_dolfinx()


@pytest.hookimpl(trylast=True)  # after the selection by marks
def pytest_collection_modifyitems(items):
    """Put the tests on several ranks together, in the middle of the first of two workers' shares.

    By then most kernels are compiled. And since idle workers take tests from the end of a share,
    only one starts standing jobs, while the other uses the time that their ranks wait.
    """
    on_several = [item for item in items if "on_ranks" in item.fixturenames]
    others = [item for item in items if "on_ranks" not in item.fixturenames]
    quarter = len(others) // 4
    items[:] = others[:quarter] + on_several + others[quarter:]


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of the numbers: drawing would take longer than their runs."""
    monkeypatch.setattr("fxto.api.write_results", lambda folder, run: None)


@pytest.fixture(scope="session")
def on_ranks(tmp_path_factory):
    """`on_ranks(3, source, *arguments)` runs Python in a standing job of three ranks."""
    jobs = {}

    def run(ranks, *arguments, **options):
        if ranks not in jobs or jobs[ranks].process.poll() is not None:
            jobs[ranks] = StandingJob(ranks, tmp_path_factory.mktemp("job"))
        jobs[ranks].run(*arguments, **options)

    yield run
    for job in jobs.values():
        job.stop()


@pytest.fixture
def run_on(on_ranks):
    """`run_on(3, *arguments)` is `mpirun -n 3 fxto run ARGUMENTS`, in a standing job."""
    return lambda ranks, *arguments: on_ranks(ranks, FXTO, "run", *arguments)
