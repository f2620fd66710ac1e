"""report.html: one file with everything in it. All text is escaped on its way in."""

import base64
from collections.abc import Mapping
from html import escape
from typing import Any

from fxto.geometry.surface import Surface
from fxto.output.page import asset, page_html, viewer_canvas
from fxto.output.tables import Rows, summary_tables
from fxto.problem.toml import dumps

_SECTIONS = {
    "design": ("The part", ""),
    "material": ("Material", "One random layout; a material without scatter shows its stress."),
    "thickness": ("Thickness", "How far a ray from the surface runs inside the part."),
    "histograms": ("The final check", "Any random samples are ones that the optimizer never saw."),
    "setup": ("Supports and loads", "Supports are blue and loads red, on the whole domain."),
    "evolution": ("Evolution", "The shape before the steps shown."),
    "convergence": ("Convergence", "Each step's mean over its own few layouts."),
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
    body = [f"<h1>{escape(title)}</h1>"]
    body += [f'<p class="warning">{escape(warning)}</p>' for warning in summary["warnings"]]
    verdicts, verified, *details = map(_table, summary_tables(summary))
    notes = " ".join([f"{summary['iterations']:,} steps.", *summary["notes"]])
    body += [verdicts, verified, f'<p class="note">{escape(notes)}</p>', *details]
    for name, (heading, caption) in _SECTIONS.items():
        if name not in pictures and name != "design":
            continue
        body.append(f"<h2>{heading}</h2>")
        if name == "design" and surface is not None:
            body.append(_viewer(surface))
        if name in pictures:
            source = f"data:image/png;base64,{_text(pictures[name])}"
            body.append(f'<img alt="{heading}" src="{source}">')
        note = caption if name in pictures else "No picture was drawn."
        body.append(f'<p class="note">{note}</p>')
    versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
    body.append(f"<h2>Settings</h2><pre>{escape(dumps(record['problem']))}</pre>")
    body.append(f'<p class="note">{escape(versions)}</p>')
    return page_html(title, body)


def _table(rows: Rows) -> str:
    lines = (
        "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)
        for tag, row in zip(["th"] + ["td"] * len(rows), rows, strict=False)
    )
    return f"<table><tr>{'</tr><tr>'.join(lines)}</tr></table>" if len(rows) > 1 else ""


def _viewer(surface: Surface) -> str:
    return (
        viewer_canvas(surface.points, surface.faces, 960, 560)
        + '<p class="note">Drag to turn, scroll to zoom.</p>'
        + f"<script>{asset('viewer.js')}</script>"
    )


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()
