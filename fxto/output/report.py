"""report.html: one file with everything in it. All text is escaped on its way in."""

import base64
import re
from collections.abc import Mapping
from html import escape
from typing import Any

from fxto.output.answer import answer
from fxto.output.failure import failure_tables
from fxto.output.page import page_html
from fxto.output.tables import Rows, convergence, summary_tables
from fxto.problem.toml import dumps

_OF_CASES = (
    "For the mean material, and the middle of each load's range. The part buckles at its buckling "
    "factor times the loads."
)
_OF_RESPONSES = (
    "The strain energy is the work of the loads. It measures the stiffness: less is stiffer. "
    "These values are corrected to what much finer cells would give."
)
_OF_LIBRARY = (
    "The library is the set of stiffnesses, one for each microstructure, from which the material "
    "of each place is drawn. A layout is one such draw for the whole part."
)
_OF_FAILURE = (
    "A part fails at its worst flaw. These are the shares of the failures that each population of "
    "flaws and each load would cause, and where they would start, for the mean material. A law's "
    "numbers in brackets are the 95% intervals of its fit."
)
_VERDICTS = {"met": "met", "undecided": "undecided", "not met": "missed"}  # their styles
# By the first word of a picture's name.
_SECTIONS = {
    "mode": ("Lowest modes", ""),
    "thickness": ("Thickness", "How far a ray from the surface runs inside the part."),
    "material": ("Material", "One random layout."),
    "histograms": ("Scatter", "Over random samples that the optimizer never saw."),
    "setup": ("Supports and loads", "Supports are blue and loads red, on the whole domain."),
    "evolution": ("Evolution", "The shape before the steps shown."),
    "convergence": (
        "Convergence",
        "The optimizer's own estimates at each step, which are rougher than the final check.",
    ),
    "microstructures": ("Microstructures", "Sample cells, if any, and the library's tensors."),
}


def report_html(
    summary: Mapping[str, Any],
    record: Mapping[str, Any],
    pictures: Mapping[str, bytes],
    scene: str | None,
) -> str:
    """`record` is run.json, and `scene` the HTML of the view."""
    title = summary["title"] or "fxto run"
    *tables, _ = summary_tables(summary)  # the values on the run's own mesh would only confuse
    verdicts, verified, part, peaks, bands, forces, flight = map(_table, tables)
    body = [f"<h1>{escape(title)}</h1>", _answer(summary)]
    body += [f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]]
    body += [scene or "", "<h2>Limits and results</h2>", verdicts, verified, _note(_OF_RESPONSES)]
    body += [_note(_OF_LIBRARY)] * bool(summary["tile_size"])
    if summary.get("failure"):
        body += ["<h2>How it would fail</h2>", _note(_OF_FAILURE)]
        body += [*map(_table, failure_tables(summary)), *_images(pictures, "failure")]
    body += ["<h2>The part</h2>", part]
    body.append(
        _image("The part", pictures["design"])
        if "design" in pictures
        else _note("No picture was drawn.")
    )
    body += (
        ["<h2>Load cases</h2>", _note(_OF_CASES), peaks, bands, forces, flight] if forces else []
    )
    body += ["<h2>How it was checked</h2>", *map(_note, summary["notes"])]
    for section, (heading, caption) in _SECTIONS.items():
        shown = _images(pictures, section)
        body += [f"<h2>{heading}</h2>", _note(caption), *shown] if shown else []
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    body += [
        "<details><summary>The problem, with all its defaults</summary>",
        f"<pre>{escape(_settings(record['problem']))}</pre></details>",
        _note(f"{convergence(summary)} It used {versions}."),
    ]
    return page_html(title, body)


def _answer(summary: Mapping[str, Any]) -> str:
    found = answer(summary)
    rows = [
        f"<dt>{question}</dt><dd>{escape(text)}</dd>" for question, text in found.points.items()
    ]
    if found.changes:
        items = (f"<li><code>{escape(it)}</code>: {escape(why)}.</li>" for it, why in found.changes)
        rows.insert(2, f"<dt>What to change</dt><dd>One of these:<ul>{''.join(items)}</ul></dd>")
    headline = (
        f'<p class="headline {_VERDICTS.get(found.verdict, "")}">{escape(found.headline)}</p>'
    )
    return f'<section id="answer">{headline}<dl>{"".join(rows)}</dl></section>'


def _settings(tables: Mapping[str, Any]) -> str:
    """Write each list of numbers in one line, and leave out what says nothing."""
    mesh = {k: v for k, v in tables["mesh"].items() if k != "shape" or "box" in tables["mesh"]}
    text = dumps({**tables, "mesh": mesh})
    text = re.sub(
        r"\[\n((?: +[-\d][^\n]*,\n)+)\]", lambda it: f"[{' '.join(it[1].split())[:-1]}]", text
    )
    return re.sub(r"^\w+ = \[\]\n", "", text, flags=re.M)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""


def _images(pictures: Mapping[str, bytes], section: str) -> list[str]:
    return [_image(name, data) for name, data in pictures.items() if name.split()[0] == section]


def _image(name: str, data: bytes) -> str:
    text = base64.b64encode(data).decode()
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{text}">'


def _table(rows: Rows) -> str:
    lines = (
        "".join(_cell(tag, text, rows[0][column]) for column, text in enumerate(row))
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if len(rows) > 1 else ""


def _cell(tag: str, text: str, heading: str) -> str:
    style = _VERDICTS.get(text.lower()) if heading == "verdict" else None
    return f"<{tag}{f' class="{style}"' if style else ''}>{escape(text)}</{tag}>"
