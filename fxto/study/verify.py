"""The Monte Carlo check of a design, on samples that the optimizer never saw."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fxto.problem.goals import Constraint, Quantity
from fxto.responses.base import Shape, ShapeResponse
from fxto.responses.control import Control
from fxto.responses.statistics import Estimate, deviation, estimate
from fxto.study.goals import SLACK
from fxto.study.progress import Progress
from fxto.study.quantities import Entry
from fxto.study.sampling import Purpose
from fxto.study.study import Batch, Study
from fxto.xfem.model import Sample

CHECK_TOLERANCE = 1e-4
_MEAN = Quantity()


@dataclass(frozen=True)
class Check:
    values: dict[str, np.ndarray]  # by response: (samples,), or (1,) for one of the shape alone
    controls: np.ndarray  # (samples,): the control variate, or zeros
    block: int  # the samples come in dependent runs of this length
    load_cut_off: bool
    bodies: int  # connected solids that the supports hold
    islands: int  # and those that they do not
    attached_volume: float  # of the held solid outside the fixed parts, in the user's units

    def estimate(self, values: np.ndarray, quantity: Quantity = _MEAN, side: int = 1) -> Estimate:
        return estimate(values, quantity, side, self.block, self.controls)


def check_design(study: Study, shape: Shape, samples: int, progress: Progress) -> Check:
    sampler, subdomain = study.sampler, study.subdomain
    distinct = samples if sampler.is_random else 1
    # To fit a control variate and estimate an error, there must be enough independent runs.
    block, controls = 4 if distinct >= 100 else 1, np.zeros(samples)
    # Without scatter there is only one solve, so it may as well be exact.
    with study.analysis(shape, CHECK_TOLERANCE if distinct > 1 else 1e-8) as analysis:
        weights = np.array(list(study.problem.cases.values()))
        control = Control(analysis, sampler.mean(), weights) if block > 1 else None

        def draw(number: int) -> Sample:
            sample = sampler.draw(Purpose.CHECK, 0, number, block)
            controls[number] = control(sample.layout) if control else 0.0
            return sample

        chunk, solved = study.ranks.across.size * analysis.batch, []
        for first in range(0, distinct, chunk):
            progress("Verifying", first, distinct, "")
            numbers = range(first, min(first + chunk, distinct))
            solved.append(study.solve(analysis, draw, numbers, gradients=False).values)
        progress("Verifying", distinct, distinct, "")
    joined = {
        n: np.resize(np.concatenate([part[n] for part in solved]), samples) for n in solved[0]
    }
    values = study.complete(shape, Batch(joined, {})).values

    system, cut = analysis.system, shape.cut
    mine = subdomain.owns[cut.cell]
    bodies, islands = (
        len(np.unique(np.concatenate(subdomain.comm.allgather(np.unique(system.body[pieces])))))
        for pieces in (mine & ~system.loose, mine & system.loose)
    )
    designed = system.solid[study.model.materials.part[system.solid.cell] < 0]
    volume = subdomain.comm.allreduce(designed.integral(study.model.kernels.volume, {}))
    controls = study.ranks.across.allreduce(controls)
    return Check(values, controls, block, system.load_is_cut_off(), bodies, islands, volume)


def summarize(study: Study, check: Check) -> dict[str, Any]:
    """The check as plain numbers and words, as in summary.json."""
    responses = {name: _describe(study, check, name) for name in study.responses}
    constraints = [
        _judge(entry, entry.quantity, check)
        for entry in study.entries
        if isinstance(entry.quantity, Constraint)
    ]
    warnings = [
        f"constraint not met: {c['label']} is {c['value']:.5g}, "
        f"against {c['relation']} = {c['limit']:.5g}"
        for c in constraints
        if not c["met"]
    ]
    if check.load_cut_off:
        warnings.insert(0, "the load is cut off from the supports, so the responses mean nothing")
    return {
        "strain_energy": responses["strain_energy"],
        "volume": responses["volume"],
        "samples": len(check.controls),
        "responses": responses,
        "constraints": constraints,
        "solid_volume": check.attached_volume,
        "bodies": check.bodies,
        "islands": check.islands,
        "load_cut_off": check.load_cut_off,
        "warnings": warnings,
    }


def compare_checks(study: Study, a: Check, b: Check) -> dict[str, Any]:
    """Each response of two designs, and the paired difference B − A on their common samples."""
    table, paired = {}, replace(a, controls=b.controls - a.controls)
    for name in study.responses:
        difference = paired.estimate(b.values[name] - a.values[name])
        table[name] = {
            "a": a.estimate(a.values[name]).value,
            "b": b.estimate(b.values[name]).value,
            "difference": difference.value,
            "stderr": difference.stderr,
            "interval": list(difference.interval),
        }
    adrift = [name for name, check in (("A", a), ("B", b)) if check.load_cut_off]
    warnings = [f"the load is cut off from the supports in design {name}" for name in adrift]
    return {"samples": len(a.controls), "responses": table, "warnings": warnings}


def _describe(study: Study, check: Check, name: str) -> float | dict[str, Any]:
    values = check.values[name]
    if isinstance(study.responses[name], ShapeResponse):
        return float(values[0])
    mean = check.estimate(values)
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95]).tolist()
    spread = {"std": deviation(values), "stderr": mean.stderr}
    return {"mean": mean.value, **spread, "p05": low, "median": median, "p95": high}


def _judge(entry: Entry, limit: Constraint, check: Check) -> dict[str, Any]:
    """A constraint is unmet if its whole confidence interval lies beyond the limit and slack."""
    found = check.estimate(check.values[entry.name], limit, entry.side)
    low, high = found.interval
    # A limit of zero has no scale. The bolt penalty's range is 1, and others have their own size.
    natural = 1.0 if limit.response == "bolt_penalty" else abs(check.values[entry.name]).max()
    slack = SLACK * (abs(limit.limit) or natural)
    above, below = low > limit.limit + slack, high < limit.limit - slack
    labels = {
        "mean": entry.name,
        "mean_std": f"mean {'+−'[entry.side < 0]} {limit.k or 0:g} std of {entry.name}",
        "cvar": f"CVaR({limit.level}) of {entry.name}",
    }
    return {
        "name": entry.name,
        "label": labels[limit.statistic],
        "statistic": limit.statistic,
        "relation": limit.relation,
        "limit": limit.limit,
        "value": found.value,
        "stderr": found.stderr,
        "interval": [low, high],
        "met": not {"max": above, "min": below, "equals": above or below}[limit.relation],
    }
