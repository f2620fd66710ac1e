"""200 random problems: each is refused with its cause, or ends attached, with positive energy."""

import pytest
from random_problems import assert_ranks_agree, random_problem, run_and_examine

pytestmark = pytest.mark.usefixtures("no_pictures")


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_random_problems_hold_together(first, tmp_path_factory):
    ran = 0
    for seed in range(first, first + 20):
        folder = tmp_path_factory.mktemp(f"seed-{seed}-")
        ran += run_and_examine(random_problem(seed, folder), folder)
    assert ran >= 10


def test_random_problems_agree_on_one_three_and_five_ranks(run_on, tmp_path_factory):
    ran = 0
    for seed in range(1, 5):
        folder = tmp_path_factory.mktemp(f"seed-{seed}-")
        if run_and_examine(problem := random_problem(seed, folder), folder):
            assert_ranks_agree(problem, folder, run_on)
            ran += 1
    assert ran >= 2
