"""report.html: one file with everything in it. All text is escaped on its way in."""

import base64
from collections.abc import Mapping
from html import escape
from typing import Any

from fxto.geometry.surface import Surface
from fxto.output.page import asset, page_html, viewer_canvas
from fxto.output.tables import Rows, summary_tables
from fxto.problem.toml import dumps

_OF_CASES = "For the mean material, and the middle of each load's range."
_VERDICTS = {"met": "met", "undecided": "undecided", "NOT MET": "missed"}  # their styles
# By the first word of a picture's name.
_SECTIONS = {
    "stress": ("Stress", "Averaged around each node, for the mean material. Peaks are higher."),
    "mode": ("Lowest modes", ""),
    "thickness": ("Thickness", "How far a ray from the surface runs inside the part."),
    "material": ("Material", "One random layout."),
    "histograms": (
        "The final check",
        "Samples that the optimizer never saw, corrected to the real part.",
    ),
    "setup": ("Supports and loads", "Supports are blue and loads red, on the whole domain."),
    "evolution": ("Evolution", "The shape before the steps shown."),
    "convergence": (
        "Convergence",
        "Each step's mean on the run's own mesh. The real part is somewhat softer, and its peaks "
        "are higher.",
    ),
    "microstructures": ("Microstructures", "Sample cells, if any, and the library's tensors."),
}


def report_html(
    summary: Mapping[str, Any],
    record: Mapping[str, Any],
    pictures: Mapping[str, bytes],
    surface: Surface | None,
) -> str:
    """`record` is run.json. With a `surface`, the design can be turned."""
    title = summary["title"] or "fxto run"
    verdicts, verified, part, peaks, bands, forces, on_mesh = map(_table, summary_tables(summary))
    body = [f"<h1>{escape(title)}</h1>"]
    body += [verdicts, part, verified]
    body += [f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]]
    body.append(
        _image("The part", pictures["design"])
        if "design" in pictures
        else _note("No picture was drawn.")
    )
    body += [_viewer(surface)] if surface is not None else []
    body += ["<h2>Load cases</h2>", _note(_OF_CASES), peaks, bands, forces] if forces else []
    body += ["<h2>What was checked</h2>", *map(_note, summary["notes"])]
    for section, (heading, caption) in _SECTIONS.items():
        shown = [
            _image(name, data) for name, data in pictures.items() if name.split()[0] == section
        ]
        body += [f"<h2>{heading}</h2>", _note(caption), *shown] if shown else []
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    body += [
        "<h2>Responses and settings</h2>",
        _note(f"After {summary['iterations']:,} steps."),
        on_mesh,
    ]
    body += [f"<pre>{escape(dumps(record['problem']))}</pre>", _note(versions)]
    return page_html(title, body)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""


def _image(name: str, data: bytes) -> str:
    return f'<img alt="{escape(name)}" src="data:image/png;base64,{_text(data)}">'


def _table(rows: Rows) -> str:
    lines = (
        "".join(_cell(tag, text, rows[0][column]) for column, text in enumerate(row))
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if len(rows) > 1 else ""


def _cell(tag: str, text: str, heading: str) -> str:
    style = f' class="{_VERDICTS[text]}"' if heading == "verdict" and text in _VERDICTS else ""
    return f"<{tag}{style}>{escape(text)}</{tag}>"


def _viewer(surface: Surface) -> str:
    return (
        viewer_canvas(surface.points, surface.faces, 960, 560)
        + '<p class="note">Drag to turn, scroll to zoom.</p>'
        + f"<script>{asset('viewer.js')}</script>"
    )


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()
