"""No verdict is false, and "undecided" is no way out, on beams and plates with mixed features."""

import pytest
from closed_forms import example
from marks import in_full

import fxto

BATCH = 25  # problems


@pytest.mark.parametrize("first", [*range(0, 100, BATCH), *map(in_full, range(100, 2000, BATCH))])
def test_a_limit_beyond_the_truth_is_never_met_and_a_safe_one_nearly_always(first, tmp_path):
    met = 0
    for seed in range(first, first + BATCH):
        it = example(seed, tmp_path)
        wrong, safe = fxto.evaluate(it.problem(1 - 0.1 * it.side, 1 + 0.25 * it.side))[
            "constraints"
        ]
        assert wrong["verdict"] != "met", (seed, wrong)
        assert safe["verdict"] != "not met", (seed, safe)
        assert bool(safe["reasons"]) == (safe["verdict"] == "undecided"), (seed, safe)
        met += safe["verdict"] == "met"
    print(f"met: {met} of {BATCH}")
    assert met >= 0.9 * BATCH
