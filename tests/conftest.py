import launch  # noqa: F401  (first: it copies the environment before MPI starts)
import pytest

from fxto.runtime.environment import require_dolfinx

require_dolfinx()


@pytest.fixture
def no_pictures(monkeypatch):
    """For tests of the numbers: drawing would take longer than their runs."""
    monkeypatch.setattr("fxto.output.results.write_results", lambda folder, run: None)
