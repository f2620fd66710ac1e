"""200 random problems: each is refused with its cause, or ends attached, with positive energy."""

import numpy as np
import pytest
from cases import beam, history
from marks import in_full
from random_problems import assert_ranks_agree, random_problem, run_and_examine

import fxto
from fxto.loop import step

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("first", [*range(0, 120, 20), *map(in_full, range(120, 200, 20))])
def test_random_problems_hold_together(first, tmp_path_factory):
    ran = 0
    for seed in range(first, first + 20):
        folder = tmp_path_factory.mktemp(f"seed-{seed}-")
        ran += run_and_examine(random_problem(seed, folder), folder)
    assert ran >= 10


@pytest.mark.parametrize("seed", [3, in_full(2), in_full(4)])
def test_random_problems_agree_on_one_three_and_five_ranks(seed, run_on, tmp_path):
    problem = random_problem(seed, tmp_path)
    assert run_and_examine(problem, tmp_path)
    assert_ranks_agree(problem, tmp_path, run_on)


@pytest.mark.parametrize("seed", [1083, 1107])
def test_a_link_that_a_ceiling_cannot_hold_does_not_stall_the_run(seed, tmp_path):
    assert run_and_examine(random_problem(seed, tmp_path, iterations=20), tmp_path)
    assert np.diff(history(tmp_path / "one")[:, 3]).all()


def test_a_core_does_not_hang_on_a_hair(tmp_path):
    """At step 20 a rising ceiling would leave its last link a thousandth of a cell thick."""
    assert run_and_examine(random_problem(1148, tmp_path, iterations=22), tmp_path)


def test_a_step_that_is_held_back_keeps_its_ceilings(tmp_path):
    """Without them, a link would break in every step of the settling, and all would be dropped."""
    summary = fxto.run(random_problem(1116, tmp_path, iterations=60), tmp_path / "one")
    assert "steps were dropped" not in " ".join(summary["warnings"])


def test_a_thin_spot_that_thickens_does_not_stall_the_run(tmp_path):
    assert run_and_examine(random_problem(1185, tmp_path, iterations=60), tmp_path)


def test_a_run_that_drops_its_steps_says_so(monkeypatch, tmp_path):
    monkeypatch.setattr(step, "_ATTEMPTS", 0)
    summary = fxto.run(beam(iterations=3), tmp_path)
    assert "3 of 3 steps were dropped" in " ".join(summary["warnings"])
