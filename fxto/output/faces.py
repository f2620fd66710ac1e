"""A CAD part's faces for people: a table, and a page on which to click them."""

from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import numpy as np
from scipy import sparse

from fxto.formats.cad.envelope import Envelope
from fxto.formats.cad.shells import components, rows_by
from fxto.geometry.curved.quadrics import quadrics_of
from fxto.geometry.faces import Faced, upright
from fxto.output.page import asset, packed, page_html, viewer_canvas
from fxto.output.tables import Rows

_CANVAS = 1400, 1050  # shown at about half this size, which smooths the edges
_DIGITS = 6


def size_lines(facts: Mapping[str, Any]) -> list[str]:
    low, high = facts["bounds"]
    spans = zip("xyz", low, high, strict=False)
    bounds = ", ".join(f"{axis} = [{a:.{_DIGITS}g}, {b:.{_DIGITS}g}]" for axis, a, b in spans)
    size = f"{'Volume' if len(low) == 3 else 'Area'}: {facts['volume']:.7g}"
    return [f"Bounds: {bounds}", size, f"Unit: {facts['unit'] or 'not stated in the file'}"]


def face_rows(facts: Mapping[str, Any]) -> Rows:
    low, high = np.array(facts["bounds"])
    rows: Rows = [
        ("face", "type", "area" if len(low) == 3 else "length", "center", "radius", "axis")
    ]
    for face in facts["faces"]:
        center = _vector(face["center"], (high - low).max(), _DIGITS)
        radius = f"{face['radius']:.5g}" if "radius" in face else ""
        axis = _vector(face["axis"], 1, _DIGITS // 2) if "axis" in face else ""
        rows.append((str(face["id"]), face["type"], f"{face['area']:.6g}", center, radius, axis))
    return rows if len(low) == 3 else [row[:-1] for row in rows]


def _vector(values: Sequence[float], scale: float, digits: int) -> str:
    decimals = digits - int(np.ceil(np.log10(scale)))
    return f"[{', '.join(f'{round(x, decimals) + 0.0:.10g}' for x in values)}]"


def split_faces(envelope: Envelope, facts: Mapping[str, Any]) -> dict[int, list[int]]:
    """Find the round faces that a CAD program has cut in pieces. Each piece lists all of them."""
    radii = {
        it["id"]: it["radius"] for it in facts["faces"] if it["type"] in ("cylinder", "circle")
    }
    walls = Faced(envelope.points, envelope.triangles, envelope.face)
    walls = upright(walls, float(np.ptp(walls.points))) if envelope.dim == 2 else walls
    uses = sparse.csr_array(
        (np.ones(walls.faces.size), (walls.label.repeat(3), walls.faces.ravel()))
    )
    pairs = []
    for a, b in zip(*sparse.triu(uses @ uses.T, 1).nonzero(), strict=True):
        if a in radii and b in radii and np.isclose(radii[a], radii[b], rtol=1e-4, atol=0):
            both = walls.faces[np.isin(walls.label, (a, b))]
            if quadrics_of(Faced(walls.points, both, np.ones(len(both), np.int64))):
                pairs.append((a, b))
    whole = components(np.array(pairs, np.int64).reshape(-1, 2).T, uses.shape[0])
    return {int(n): rows.tolist() for rows in rows_by(whole) if len(rows) > 1 for n in rows}


def faces_html(name: str, envelope: Envelope, facts: Mapping[str, Any]) -> str:
    """`facts` are those that `fxto inspect --json` prints."""
    flat = envelope.dim == 2
    points = np.pad(envelope.points, ((0, 0), (0, 3 - envelope.dim)))
    canvas = viewer_canvas(points, envelope.triangles[: 0 if flat else None], *_CANVAS)
    data = f'data-face="{packed(envelope.face, "<u4")}"'
    if flat:
        data += f' data-segments="{packed(envelope.triangles, "<u4")}"'
        data += f' data-outer="{packed(envelope.ahead < 0, "<u4")}"'
    views = ["reset", *([] if flat else ["+x", "-x", "+y", "-y", "+z", "-z"])]
    buttons = "".join(f'<button data-view="{view}">{view}</button>' for view in views)
    moves = "Drag to move" if flat else "Drag to turn, shift-drag to move"
    (head, *rows), pieces = face_rows(facts), split_faces(envelope, facts)
    lines = "".join(
        f'<tr data-face="{row[0]}" data-pieces="{pieces.get(int(row[0]), [])}" tabindex="0">'
        f"{_cells('td', row)}</tr>"
        for row in rows
    )
    body = [
        f"<h1>{escape(name)}</h1>",
        f'<p class="note">{escape(". ".join(size_lines(facts)))}.</p>',
        f'<main {data}><section>{canvas}<p class="views">View: {buttons}</p>',
        f'<p class="note">Click a face or a row to choose it. {moves}, scroll to zoom.</p>',
        '</section><section><p class="chosen"><span id="groups"></span>',
        '<button id="another">New group</button><button id="copy-all">Copy all</button></p>',
        '<p class="chosen"><input id="name" aria-label="The name of this group">',
        '<input id="chosen" readonly aria-label="The chosen faces" value="faces = []">',
        '<button id="copy">Copy</button><button id="clear">Clear</button></p>',
        '<p class="chosen offers"><button id="rest" hidden></button>',
        '<span id="copied" role="status"></span></p>',
        f'<div class="rows"><table><thead><tr>{_cells("th", head)}</tr></thead>',
        f"<tbody>{lines}</tbody></table></div></section></main>",
        f"<script>{asset('viewer.js')}{asset('faces.js')}</script>",
    ]
    return page_html(name, body, "faces.css")


def _cells(tag: str, row: Sequence[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in row)
