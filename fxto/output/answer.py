"""What a reviewer asks first of a part, answered in plain words from its summary."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from fxto.output.failure import likeliest_start
from fxto.output.tables import as_place, loaded_cases, unit_of

Summary = Mapping[str, Any]

_HEADLINES = {
    "met": "The part meets its limits.",
    "undecided": "It is not certain that the part meets its limits.",
    "not met": "The part does not meet its limits.",
}
_SOURCES = {
    "mesh": "the size of the cells",
    "sampling": "the number of random samples",
    "fit": "the few measurements to which the flaws are fitted",
    "library": "the number of microstructures in the library",
}


@dataclass(frozen=True)
class Answer:
    verdict: str  # the worst of the limits', or "" if there is none
    headline: str
    points: dict[str, str]  # by question
    changes: list[tuple[str, str]]  # a setting, and what it does


def answer(summary: Summary) -> Answer:
    words = {limit["verdict"] for limit in summary["constraints"]}
    verdict = next((word for word in reversed(_HEADLINES) if word in words), "")
    headline = _HEADLINES.get(verdict, "The problem sets no limit, so none was checked.")
    if summary["load_cut_off"] or summary["loose"]:
        verdict, headline = "not met", "The part is broken: some of it is joined to no support."
    elif verdict == "met" and loaded_cases(summary) and not _limits_strength(summary):
        headline += " None of them is on its peak stress."
    points = {
        "How heavy": _weight(summary),
        "What governs": " ".join(_governing(summary)),
        "How sure": " ".join(_sureness(summary)),
        "Not checked": " ".join(_unchecked(summary)),
    }
    changes = {
        it["key"] + ("" if it["value"] is None else f" = {json.dumps(it['value'])}"): it["effect"]
        for limit in summary["constraints"]
        for it in limit["advice"]
    }
    return Answer(verdict, headline, {k: v for k, v in points.items() if v}, list(changes.items()))


def stress_limit(summary: Summary) -> Mapping[str, Any] | None:
    """Find the lowest limit on the peak stress."""
    limits = [
        c
        for c in summary["constraints"]
        if c["response"] == "peak_stress" and c["relation"] == "max" and not c.get("phase")
    ]
    return min(limits, key=lambda limit: limit["limit"], default=None)


def _limits_strength(summary: Summary) -> bool:
    failures = summary.get("failure", {})
    others = (c["name"] in failures or c.get("phase") for c in summary["constraints"])
    return bool(stress_limit(summary)) or any(others)


def hottest_case(summary: Summary) -> str | None:
    cases = {name: it for name, it in loaded_cases(summary).items() if it["peak_stress_at"]}
    return max(cases, key=lambda name: cases[name]["peak_stress"], default=None)


def _number(summary: Summary, response: str, value: float) -> str:
    return f"{float(f'{value:.4g}'):g} {unit_of(summary, response)}".strip()


def _weight(summary: Summary) -> str:
    share = f"{summary['volume']:.0%} of the space that it may fill"
    if summary["mass"]:
        return f"Its mass is {_number(summary, 'mass', summary['mass'])}. It takes {share}."
    return f"It takes {share}. Give material.density to have its mass."


def _tightest(summary: Summary) -> Mapping[str, Any] | None:
    """Choose the limit with the worst verdict, and among those the one that is most used up."""

    def rank(limit: Mapping[str, Any]) -> tuple[int, bool, float]:
        excess = (limit["verified"]["value"] - limit["limit"]) / (abs(limit["limit"]) or 1)
        needs_solve = isinstance(summary["responses"].get(limit["name"]), dict)
        side = {"max": excess, "min": -excess}.get(limit["relation"], abs(excess))
        return list(_HEADLINES).index(limit["verdict"]), needs_solve, side

    return max(summary["constraints"], key=rank, default=None)


def _governing(summary: Summary) -> Iterator[str]:
    limit, name = _tightest(summary), hottest_case(summary)
    on_peak = limit is not None and limit["response"] == "peak_stress" and not limit.get("phase")
    if limit is not None:
        value, bound = (
            _number(summary, limit["response"], it)
            for it in (limit["verified"]["value"], limit["limit"])
        )
        wanted = {"max": "at most", "min": "at least", "equals": "exactly"}[limit["relation"]]
        yield f"The {limit['label'].replace('_', ' ')} is {value}, and should be {wanted} {bound}."
        if failure := summary.get("failure", {}).get(limit["name"]):
            yield from likeliest_start(failure)
    name = limit["case"] if on_peak and limit and limit["case"] else name
    if name is not None and summary["cases"][name]["peak_stress_at"]:
        case, several = summary["cases"][name], len(summary["cases"]) > 1
        where = f"at ({as_place(case['peak_stress_at'])})" + f" in the case '{name}'" * several
        for band in summary["stress_margin"]["bands"]:
            if band["at"] == case["peak_stress_at"]:
                where += f", on the edge of the band that is left out at {band['key']}"
                break
        if on_peak and limit and not limit["regional"]:
            yield f"The hot spot is {where}."
        else:
            peak = _number(summary, "peak_stress", case["peak_stress"])
            yield f"The peak stress{' of the whole part' * on_peak} is {peak}, {where}."


def _sureness(summary: Summary) -> Iterator[str]:
    limit = _tightest(summary)
    if limit is not None and isinstance(summary["responses"].get(limit["name"]), dict):
        subject, response, real = limit["label"], limit["response"], limit["verified"]
    elif loaded_cases(summary):
        subject = response = "strain_energy"
        real = summary["verified"][subject]
    else:
        return
    words = subject.replace("_", " ")
    if None in real["interval"]:
        yield f"The error of the {words} could not be bounded."
    else:
        low, high = (_number(summary, response, it) for it in real["interval"])
        level = (limit and limit["label"] == subject and limit["confidence"]) or 0.95
        yield f"With {level:.0%} confidence, the {words} lies between {low} and {high}."
        if response == "strain_energy":
            yield "That is the work of the loads: less is stiffer."
        source = max(real["errors"], key=lambda name: real["errors"][name] or 0)
        if real["errors"][source]:
            yield f"Most of the uncertainty comes from {_SOURCES[source]}."
    yield from (f"Beware that {doubt['cause']}." for doubt in real["doubts"])


def _unchecked(summary: Summary) -> Iterator[str]:
    margin, cases = summary["stress_margin"], loaded_cases(summary)
    if cases and margin["share"]:
        share = f"{margin['share']:.1%}" if margin["share"] >= 1e-3 else "under 0.1%"
        yield (
            f"The stress in {share} of the part, in narrow bands at the edges of supports and "
            "loads and in sharp corners, where an elastic model has no finite stress."
        )
    if cases and not any(case["buckling"] for case in cases.values()):
        yield "Buckling, for which no factor was found."
    if summary["tile_size"] and not any(c.get("phase") for c in summary["constraints"]):
        yield "The stress within the material's microstructure."
    cycles = [it for found in summary.get("failure", {}).values() for it in found["cycles"]]
    fatigue = "fatigue, " * all(it["steady"] for it in cycles)
    yield f"Yielding, {fatigue}contact and large deflections: the analysis is linear and elastic."
    if cycles:
        yield "Rough surfaces, residual stress and the growth of cracks."
