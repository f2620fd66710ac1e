"""Leave a test's slower cases to `make test-full`."""

import pytest


def in_full(*values):
    """One case of a parametrized test that only `make test-full` runs."""
    return pytest.param(*values, marks=pytest.mark.full)


# For a test that takes a `method`. GCMMA's case is the slower one.
gcmma_in_full = pytest.mark.parametrize("method", ["adam", in_full("gcmma")])


def gcmma_falls_short(reason):
    """The same, where GCMMA's design is known to fail the test."""
    marks = [pytest.mark.full, pytest.mark.xfail(reason=reason, raises=AssertionError)]
    return pytest.mark.parametrize("method", ["adam", pytest.param("gcmma", marks=marks)])
