"""A limit on a displacement that the supports leave at zero."""

from cases import cantilever

import fxto


def test_a_limit_within_the_error_of_the_solves_is_undecided():
    problem = cantilever(
        cells=(8, 4),
        support=[
            {"where": {"x": 0}, "joint": "pin", "direction": "z"},
            {"where": {"y": 1, "x": (1, 1.5)}, "joint": "link", "direction": "y"},
        ],
        verify={"refinements": 1},
        constraint=[
            {"response": "displacement", "where": {"x": 0}, "direction": "y", "max": it}
            for it in (1e-9, 1.0)
        ],
    )
    tiny, sound = fxto.evaluate(problem)["constraints"]
    assert (tiny["verdict"], sound["verdict"]) == ("undecided", "met")
    assert any("free to move" in it["mend"] for it in tiny["reasons"])
