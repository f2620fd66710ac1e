"""A summary as rows of text, for the terminal and the report. The first row is the header."""

import math
from collections.abc import Mapping
from typing import Any

Rows = list[tuple[str, ...]]

_NOISE = 1e-6  # of the largest force or moment in a case


def summary_tables(summary: Mapping[str, Any]) -> list[Rows]:
    """What matters most comes first."""
    tables = (
        constraint_rows,
        verified_rows,
        part_rows,
        case_rows,
        band_rows,
        force_rows,
        acceleration_rows,
        response_rows,
    )
    return [rows(summary) for rows in tables]


def convergence(summary: Mapping[str, Any]) -> str:
    """Say how many steps a run took, and whether more would help."""
    steps = f"{summary['iterations']:,} steps"
    return {
        True: f"The run converged in {steps}.",
        False: f"The run had not converged after {steps}; more optimizer.iterations may help.",
        None: f"The run took {steps}.",
    }[summary.get("converged")]


def verified_rows(summary: Mapping[str, Any]) -> Rows:
    """The responses that need a solve. Columns that would hold only zeros are left out."""
    sources = "sampling", "library", "mesh", "fit"
    rows: Rows = [("response", "mean", "95% interval", "std", *(f"± {it}" for it in sources))]
    for name, found in summary["verified"].items():
        if isinstance(summary["responses"][name], dict) and not _is_idle(summary, name):
            sizes = (found["errors"].get(it, 0) for it in sources)
            errors = ("unknown" if size is None else _rounded(size) for size in sizes)
            numbers = f"{found['value']:.5g}", _in_doubt(found), f"{found['std']:.3g}"
            rows.append((labelled(name, unit_of(summary, name)), *numbers, *errors))
    return _without_empty_columns(rows)


def response_rows(summary: Mapping[str, Any]) -> Rows:
    rows: Rows = [("on the run's mesh", "mean", "std", "stderr", "5% to 95%")]
    for name, r in summary["responses"].items():
        if _is_idle(summary, name):
            continue
        if isinstance(r, dict) and summary["samples"] == 1:
            rows.append((name, f"{r['mean']:.6g}", "", "", ""))
        elif isinstance(r, dict):
            spread = (f"{r['std']:.3g}", f"{r['stderr']:.2g}", _span(r["p05"], r["p95"]))
            rows.append((name, f"{r['mean']:.6g}", *spread))
        else:
            rows.append((name, f"{r:.6g}", "", "", ""))
    return (
        rows
        if summary["samples"] > 1
        else [("on the run's mesh", "value"), *(r[:2] for r in rows[1:])]
    )


def constraint_rows(summary: Mapping[str, Any]) -> Rows:
    rows: Rows = [("constraint", "limit", "value", "interval", "verdict")]
    for c in summary["constraints"]:
        limit, real = f"{c['relation']} {c['limit']:.6g}", c["verified"]
        verdict = c["verdict"].replace("not met", "NOT MET")
        label = labelled(c["label"], unit_of(summary, c["response"]))
        rows.append((label, limit, f"{real['value']:.5g}", _in_doubt(real), verdict))
    return _without_empty_columns(rows)


def part_rows(summary: Mapping[str, Any]) -> Rows:
    rows: Rows = [("the part", "")]
    units = summary["units"]
    if summary["mass"]:
        rows.append((labelled("mass", units["mass"]), f"{summary['mass']:.4g}"))
    if part := summary["part"]:
        thickness = "{median:.3g} in the median; 98% of the surface has {p02:.3g} or more"
        if part["thickness"]["p02"] < (part["thickness"].get("wanted") or 0):
            thickness += (
                ". design.min_thickness is {wanted:.3g}; kept zones and rims may be thinner"
            )
        rows += [("pieces", str(part["pieces"])), ("closed voids", str(part["closed_voids"]))]
        rows.append(
            (labelled("thickness", units["length"]), thickness.format_map(part["thickness"]))
        )
        if part["overhang_share"] is not None:
            rows.append(("overhang", f"{part['overhang_share']:.1%} of the surface"))
            rows.append(("starts in mid-air", str(part["starts_in_air"])))
        of_rules = {
            "undercut_share": ("undercuts", "{:.2%} of the lines along the draw"),
            "largest_ball": (labelled("largest ball within", units["length"]), "{:.3g}"),
            "symmetry_gap": (
                labelled("symmetry", units["length"]),
                "98% of the surface is within {:.2g} of its image",
            ),
        }
        rows += [(it[0], it[1].format(part[key])) for key, it in of_rules.items() if key in part]
    return rows


def case_rows(summary: Mapping[str, Any]) -> Rows:
    """Each case's peaks. A column of buckling factors is there if any case has one."""
    units = summary["units"]
    names = labelled("peak stress", units["stress"]), labelled("peak displacement", units["length"])
    rows: Rows = [("case", names[0], "interval", "at", names[1], "at", "buckling factor")]
    for name, case in loaded_cases(summary).items():
        texts = [name]
        for peak in ("peak_stress", "peak_displacement"):
            at = case[f"{peak}_at"]
            texts += [f"{case[peak]:.4g}", as_place(at)] if at else ["", ""]
        interval = case.get("peak_stress_interval") if case["peak_stress_at"] else None
        texts.insert(2, "{:.4g} to {:.4g}".format(*interval) if interval else "")
        rows.append((*texts, f"{case['buckling']:.4g}" if case["buckling"] else ""))
    return _without_empty_columns(rows)


def band_rows(summary: Mapping[str, Any]) -> Rows:
    """What the peak stress leaves out, with the highest stress at the edge of each band."""
    units = summary["units"]
    names = labelled("width", units["length"]), labelled("stress at its edge", units["stress"])
    rows: Rows = [("left out", *names, "case", "at")]
    for band in summary["stress_margin"].get("bands", ()):
        numbers, at = (f"{band['width']:.3g}", f"{band['stress']:.4g}"), band["at"]
        rows.append((band["key"], *numbers, band["case"], as_place(at)))
    return rows


def loaded_cases(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Those in which something moves. A problem about vibration may have none."""
    return {n: case for n, case in summary["cases"].items() if case.get("peak_displacement") != 0}


def _is_idle(summary: Mapping[str, Any], response: str) -> bool:
    return response == "strain_energy" and not loaded_cases(summary)


def as_place(point: list[float]) -> str:
    """Give all coordinates to the fourth digit of the largest, which leaves out their noise."""
    decimals = 3 - math.floor(math.log10(max(map(abs, point)) or 1))
    return ", ".join(f"{round(x, decimals) + 0.0:g}" for x in point)


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def unit_of(summary: Mapping[str, Any], response: str) -> str:
    """Of a response that goes by its own name."""
    units = summary["units"]
    if response in ("strain_energy", "compliance") and units["force"] and units["length"]:
        return f"{units['force']}·{units['length']}"
    kinds = {"peak_stress": "stress", "stress": "stress", "displacement": "length", "mass": "mass"}
    return units.get(kinds.get(response), "")


def _rounded(error: float) -> str:
    """To two digits, with no exponent unless it is very large or small."""
    return f"{float(f'{error:.2g}'):g}"


def _without_empty_columns(rows: Rows) -> Rows:
    columns = [column for column in zip(*rows, strict=True) if set(column[1:]) - {"0", ""}]
    return list(zip(*columns, strict=True))


def force_rows(summary: Mapping[str, Any]) -> Rows:
    """Each case's loads, and the reactions if there are any."""
    force, length = (summary.get("units", {}).get(kind, "") for kind in ("force", "length"))
    unit = force and length and f"{force}·{length}"
    moments = labelled("moment about the origin", unit), labelled("couple about its centre", unit)
    rows: Rows = [("case", "", labelled("force", force), *moments)]
    for name, case in loaded_cases(summary).items():
        every = case, *case.get("reactions", ())
        sizes = [
            max(abs(x) for it in every for x in it[key]) for key in ("force", "moment", "moment")
        ]
        for found in every:
            turns = slice(0 if len(found["force"]) == 3 else 2, None)
            couple = found.get("moment_about_center", [])[turns]
            vectors = map(_vector, (found["force"], found["moment"][turns], couple), sizes)
            rows.append((name if found is case else "", found.get("support", "loads"), *vectors))
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def acceleration_rows(summary: Mapping[str, Any]) -> Rows:
    """The accelerations that balance the loads of a part in free flight."""
    rows: Rows = []
    for name, case in summary.get("cases", {}).items():
        if found := case.get("acceleration"):
            vectors = (
                found["linear"],
                found["angular"][0 if len(found["linear"]) == 3 else 2 :],
                found["center"],
            )
            rows.append((name, *(_vector(it, max(map(abs, it))) for it in vectors)))
    return [("case", "acceleration", "angular", "centre of mass"), *rows] if rows else []


def _vector(components: list[float], size: float) -> str:
    """Leave out the components that are only the error of a solve, beside vectors of that size."""
    noise = _NOISE * size
    return ", ".join(f"{float(f'{x:.6g}'):.9g}" if abs(x) > noise else "0" for x in components)


def comparison_rows(comparison: Mapping[str, Any]) -> Rows:
    rows: Rows = [("response", "A", "B", "B − A", "sampling error (95%)")]
    for name, r in comparison["responses"].items():
        interval = _interval(r)
        rows.append((name, f"{r['a']:.6g}", f"{r['b']:.6g}", f"{r['difference']:+.5g}", interval))
    return rows


def gradient_rows(tests: Mapping[str, Mapping[str, Any]]) -> Rows:
    rows: Rows = [("gradient", "Taylor rate", "error", "")]
    for name, test in tests.items():
        rate = f"{test['rate']:.2f}".replace("inf", "linear")
        rows.append((name, rate, f"{test['error']:.1e}", "passed" if test["passed"] else "FAILED"))
    return rows


def _interval(found: Mapping[str, Any]) -> str:
    return _span(*found["interval"]) if found["stderr"] else "none"


def _in_doubt(found: Mapping[str, Any]) -> str:
    """The interval, marked if the notes say why it may not hold."""
    return (
        f"{_span(*found['interval'])} (in doubt)".strip()
        if found.get("doubts")
        else _span(*found["interval"])
    )


def _span(low: float | None, high: float | None) -> str:
    ends = ("?" if end is None else f"{end:.5g}" for end in (low, high))
    return "" if low is not None and low == high else " to ".join(ends)
