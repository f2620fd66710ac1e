"""What fxto's self-contained HTML pages share: their frame, and the part that can be turned."""

import base64
from html import escape
from importlib.resources import files

import numpy as np


def page_html(title: str, body: list[str], *styles: str) -> str:
    """`title` is plain text, and `body` HTML. `styles` name further style sheets."""
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{''.join(map(asset, ('report.css', *styles)))}</style>"
    )
    page = "\n".join(body)
    return f'<!doctype html>\n<html lang="en"><head>{head}</head>\n<body>\n{page}\n</body></html>\n'


def viewer_canvas(
    points: np.ndarray, triangles: np.ndarray, width: int, height: int, fit: bool = True
) -> str:
    """Make the canvas of viewer.js. Unless it is to `fit` them, the points lie in the unit sphere.

    The triangles face outward.
    """
    if fit:
        points = points - (points.min(axis=0) + points.max(axis=0)) / 2
        points /= np.linalg.norm(points, axis=1).max()
    return (
        f'<canvas id="viewer" width="{width}" height="{height}" '
        f'data-points="{packed(points, "<f4")}" data-faces="{packed(triangles, "<u4")}"></canvas>'
    )


def packed(array: np.ndarray, dtype: str) -> str:
    return base64.b64encode(array.astype(dtype).tobytes()).decode()


def asset(name: str) -> str:
    return (files("fxto.output") / name).read_text(encoding="utf-8")
