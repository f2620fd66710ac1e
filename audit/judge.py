"""One problem of the audit: its run, its deck, and what CalculiX says of fxto's verdict."""

import json
import tomllib

import numpy as np
import tomli_w

import fxto
from audit.calculix import solve
from audit.flaws import failure_probability, scale_strength
from audit.peaks import peak_stress
from audit.problems import draw

WRONG_SIDE = 0.02  # by which a limit that is "met" may be missed
_RESULTANTS = 2e-3
_MODES = 6  # the elastic ones that a deck asks for


def audit(seed, folder):
    """Give the findings for one seed. A run that is finished already is only judged."""
    folder.mkdir(parents=True, exist_ok=True)
    drawn, path, run = draw(seed), folder / "problem.toml", folder / "run"
    if not (run / "finished").exists():
        if not (is_begun := (run / "run.json").exists()):
            write_problem(drawn, path)
        fxto.run(path, run, resume=is_begun)
    summary = json.loads((run / "summary.json").read_text())
    fxto.export(run, folder / "part.inp")
    model = solve(folder / "part.inp")
    found = judge(tomllib.loads(path.read_text()), summary, model)
    return found | {"faults": wrong_resultants(drawn, summary, model) + found["faults"]}


def write_problem(drawn, path):
    """Set the limit from what the full solid reaches."""
    if drawn.script:
        path.with_name("part.geo").write_text(drawn.script)
    (limit,) = drawn.tables["constraint"]
    side = "min" if limit["response"] in ("buckling", "frequency") else "max"

    def write(value, **tables):
        tables = drawn.tables | {"constraint": [limit | {side: value}]} | tables
        path.write_text(tomli_w.dumps(json.loads(json.dumps(tables))))

    quick = {"samples": 2, "refinements": 0}
    if drawn.probability:
        write(drawn.probability, verify=quick)
        cases = fxto.evaluate(path)["cases"].values()
        scale_strength(drawn.tables, 2 * max(case["peak_stress"] for case in cases))
        write(drawn.probability, verify=quick)
        curve = fxto.evaluate(path)["failure"]["failure_probability"]
        logs = np.log(drawn.probability), np.log(curve["probabilities"])
        scale_strength(drawn.tables, drawn.slack / np.interp(*logs, curve["load_factors"]))
        write(drawn.probability)
        return
    write(1.0, verify=quick)
    solid = fxto.evaluate(path)["constraints"][0]["value"]
    write(solid * drawn.slack ** (1 if side == "max" else -1))


def judge(tables, summary, model):
    """Hold a run's one limit against CalculiX's `model`. `tables` are those of the problem file."""
    (limit,), cases = summary["constraints"], list(summary["cases"])
    steps, faults = dict(zip(cases, model.steps_of("STATIC"), strict=True)), []
    peaks = {case: peak_stress(model, step, case, tables, summary) for case, step in steps.items()}
    response, real = limit["name"].split()[0], limit["verified"]
    if response == "failure_probability":
        value, beyond = _of_failure(model, steps, tables, summary)
    else:
        value = _response(tables, model, steps, {case: it[0] for case, it in peaks.items()})
        beyond = (value / limit["limit"] - 1) * (1 if limit["relation"] == "max" else -1)
    if limit["verdict"] == "met" and beyond > WRONG_SIDE:
        faults.append(f"{response} is met at {limit['limit']:.5g}, but CalculiX finds {value:.5g}")

    # With scatter, only the peaks of the cases are those of the deck's mean material.
    interval, ours = real["interval"], real["value"]
    if summary["samples"] > 1:
        worst = max(summary["cases"].values(), key=lambda case: case["peak_stress"])
        interval = worst["peak_stress_interval"] if response == "peak_stress" else None
        ours = worst["peak_stress"] if response == "peak_stress" else ours
    if real["doubts"]:  # fxto says that its interval may not hold
        interval = None
    if interval is not None:
        low, high = (
            bound if end is None else end
            for end, bound in zip(interval, (-np.inf, np.inf), strict=True)
        )
    return {
        "dim": model.dim,
        "response": response,
        "verdict": limit["verdict"],
        "in_doubt": bool(real["doubts"]),
        "beyond": beyond,
        "ratio": value / ours,
        "covered": None if interval is None else bool(low <= value <= high),
        "volume": model.volume / summary["solid_volume"],
        "faults": faults,
    }


def _of_failure(model, steps, tables, summary):
    """Give the probability, and the share by which the loads pass those that reach its limit."""
    laws = zip(tables["flaws"], summary["failure"]["failure_probability"]["flaws"], strict=True)
    fitted = [
        table | it["parameters"] | {"gumbel": it["parameters"]} if it["fit"] else table
        for table, it in laws
    ]
    tables = tables | {"flaws": fitted}
    value, higher = (failure_probability(model, steps, tables, summary, it) for it in (1, 1.02))
    excess = np.log(value / summary["constraints"][0]["limit"]) / np.log(higher / value)
    return value, 1.02**excess - 1


def _response(tables, model, steps, peaks):
    (limit,) = tables["constraint"]
    match limit["response"]:
        case "peak_stress":
            return max(peaks.values())
        case "strain_energy":
            weights = tables.get("case_weights", {})
            return sum(weights.get(case, 1) * step.work for case, step in steps.items())
        case "displacement":
            moved = next(iter(steps.values())).displacement
            if "direction" not in limit:
                return np.sqrt(model.mean_over("CONSTRAINT_0", moved**2).sum())
            return model.mean_over("CONSTRAINT_0", moved) @ limit["direction"]
        case "frequency":  # a deck may have a share of the true density
            # A part in free flight is given more modes, of which so many are rigid.
            lowest = min(sorted(step.eigenvalues)[-_MODES] for step in model.steps_of("FREQUENCY"))
            return lowest * np.sqrt(model.densities["DESIGN"] / tables["material"]["density"])
    # A step may have a share of its case's loads.
    factors = [
        factor * np.abs(step.forces).sum() / np.abs(static.forces).sum()
        for static, step in zip(steps.values(), model.steps_of("BUCKLE"), strict=True)
        for factor in step.eigenvalues
    ]
    return min((factor for factor in factors if factor > 0), default=np.inf)


def wrong_resultants(drawn, summary, model):
    """Hold the deck's forces against the problem file, or one mistake could fool both sides."""
    steps = zip(summary["cases"], model.steps_of("STATIC"), strict=True)
    return [fault for case, step in steps for fault in _wrong_in_case(drawn, model, step, case)]


def _wrong_in_case(drawn, model, step, case):
    wanted, has_weight, tables = np.zeros((2, 3)), False, drawn.tables
    masses = [(tables["material"]["density"] * model.volume, model.centroid)]
    for i, table in enumerate(tables.get("mass", ())):
        masses.append((table["mass"], model.mean_over(f"MASS_{i}", model.points)))
    for load, wrench in zip(tables["load"], drawn.resultants, strict=True):
        if wrench is not None and load.get("case", case) == case:
            wanted += wrench
        for mass, place in masses if "acceleration" in load or "spin" in load else ():
            wanted[0], has_weight = wanted[0] + mass * _per_mass(load, place), True
    if tables.get("inertia_relief"):  # but for what a plane of symmetry takes
        wanted, has_weight = wanted * bool(tables["support"]), has_weight or bool(tables["support"])
        wanted[0, : model.dim - 1] = 0
    found = np.array([step.forces.sum(axis=0), np.cross(model.points, step.forces).sum(axis=0)])
    scales = np.linalg.norm(step.forces, axis=1).sum() * np.array([1, np.ptp(model.points)])
    errors = np.linalg.norm(found - wanted, axis=1) / scales
    if errors[: 2 - has_weight].max() > _RESULTANTS:
        return [f"the case {case} has the resultants {found.tolist()}, and not {wanted.tolist()}"]
    return []


def _per_mass(load, place):
    """Of an acceleration, or of a spin about z."""
    if "spin" not in load:
        return np.pad(load["acceleration"], (0, 3 - len(load["acceleration"])))
    arm = place[:2] - load["spin"]["center"][:2]
    return np.append(load["spin"]["rate"] ** 2 * arm, 0)
