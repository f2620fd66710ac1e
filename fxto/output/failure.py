"""A probability of failure in words and tables: where it comes from, and what it rests on."""

from collections.abc import Iterator, Mapping
from typing import Any

from fxto.output.tables import Rows, as_place, labelled

Summary = Mapping[str, Any]


def failure_tables(summary: Summary) -> list[Rows]:
    """For each such response, the shares of its populations of flaws and of its cycles."""
    tables = []
    for name, found in summary.get("failure", {}).items():
        of = f" ({name})" * (len(summary["failure"]) > 1)
        kind = "case" if found["cycles"][0]["steady"] else "cycle"
        cycles: Rows = [(it["name"], f"{it['share']:.1%}") for it in found["cycles"]]
        tables += [_flaw_rows(summary, found, of), [(kind + of, "share"), *cycles]]
    return tables


def _flaw_rows(summary: Summary, found: Mapping[str, Any], of: str) -> Rows:
    stress = labelled("typical stress", summary["units"]["stress"])
    rows: Rows = [("flaws" + of, "share", "at the surface", stress, "law")]
    for it in found["flaws"]:
        intervals = it["fit"]["intervals"] if it["fit"] else {}
        law = ", ".join(
            f"{name} {value:.4g}"
            + (" ({:.3g} to {:.3g})".format(*intervals[name]) if intervals else "")
            for name, value in it["parameters"].items()
        )
        size = "area" if "area" in it else "volume"
        shares = f"{it['share']:.1%}", f"{it['surface_share']:.1%}"
        typical = f"{it['stress']:.4g}" if it["stress"] else ""
        rows.append((it["key"], *shares, typical, f"{law}, for {size} {it[size]:.4g}"))
    return rows


def likeliest_start(found: Mapping[str, Any]) -> Iterator[str]:
    if found["at"]:
        cycle, several = max(found["cycles"], key=lambda it: it["share"]), len(found["cycles"]) > 1
        yield f"A failure most likely starts near ({as_place(found['at'])})."
        if several:
            kind = "case" if cycle["steady"] else "cycle"
            yield f"The {kind} '{cycle['name']}' causes {cycle['share']:.0%} of the failures."
