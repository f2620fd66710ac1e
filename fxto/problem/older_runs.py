"""What the problem.toml in a run folder of an earlier format leaves unsaid."""

import json
from pathlib import Path
from typing import Any

from fxto.errors import InputError
from fxto.problem.drawn import is_drawn
from fxto.problem.problem import Problem
from fxto.runtime.files import read_arrays

_CUTS_REGIONS = 3  # the first format whose runs do


def implied_settings(path: Path) -> dict[str, Any]:
    """List, by dotted keys, what a run of format 1 or 2 took for granted. Other files have none."""
    if path.name != "problem.toml":
        return {}
    try:
        record = json.loads(path.with_name("run.json").read_text(encoding="utf-8"))
        if record["format"] >= _CUTS_REGIONS:
            return {}
        given = Problem.model_validate(record["problem"]).material
        entries = len(read_arrays(path.with_name("library.npz"))["stiffness"])
    except (OSError, ValueError, LookupError, TypeError, InputError):  # it is no run's folder
        return {}
    # Those runs called every library a sample, even the one tensor of an isotropic material.
    exact = {"material.sample": False} if entries == 1 and not is_drawn(given) else {}
    return {"solver.snap_regions": True, "design.smooth": False, **exact}
