"""The report's view of the part: the data that scene.js draws, and its controls."""

import json
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np
from matplotlib import colormaps
from scipy.spatial import KDTree

from fxto.geometry.faces import Faced
from fxto.geometry.remeshing.edits import split
from fxto.geometry.skin import lighter
from fxto.geometry.surface import Surface
from fxto.mesh.distance import distance_to, in_3d
from fxto.output.answer import hottest_case, stress_limit
from fxto.output.markers import Case, cases_of, upright
from fxto.output.page import asset, packed, viewer_canvas
from fxto.output.solid import Swatches, field_name
from fxto.output.tables import labelled, loaded_cases
from fxto.physics.domain import Domain
from fxto.responses.singular import Band
from fxto.runtime.polygons import area_vectors

_TRIANGLES = 150_000
_CANVAS = 1600, 900  # shown at about half this size, which smooths the edges
_ON_REGION = 0.05  # cells
_IN_BAND, _HELD, _LOADED = 1, 2, 4  # the bits of a triangle's marks
_ABOVE_LIMIT = 1.15  # the scale goes at least this far past a limit
_NOTE = "The colours are for the mean material on the run's cells. The peak is from finer ones."


def scene_html(
    domain: Domain, summary: Mapping[str, Any], part: Surface, swatches: Swatches, bands: list[Band]
) -> str:
    """`part` is the surface of a 3D part. A 2D one is drawn from the `swatches`."""
    mesh, cases = domain.mesh, list(summary["cases"])
    surface = lighter(
        _area(swatches) if mesh.dim == 2 else _divided(part, mesh.typical_size), _TRIANGLES
    )
    points, turn = surface.points[:, : mesh.dim], upright(domain) if mesh.dim == 3 else np.eye(3)
    count = min(4, len(swatches.places))
    gaps, nearest = KDTree(swatches.places.mean(axis=1)).query(points, range(1, count + 1))
    weights = 1 / (gaps + 0.1 * mesh.typical_size) ** 2
    weights /= weights.sum(axis=1, keepdims=True)
    centre = (surface.points.min(axis=0) + surface.points.max(axis=0)) / 2
    radius = np.linalg.norm(surface.points - centre, axis=1).max()

    def shown(places: Any) -> np.ndarray:
        return (in_3d(np.array(places, dtype=float)) - centre) @ turn.T / radius

    def at_points(field: str, case: str) -> np.ndarray:
        values = swatches.fields[field_name(field, cases, case)]
        return np.einsum("nk,nk...->n...", weights, values[nearest])

    limit, entries = stress_limit(summary), []
    top = max((it["peak_stress"] for it in loaded_cases(summary).values()), default=0)
    top = max(top, _ABOVE_LIMIT * limit["limit"] if limit else 0) or 1.0
    for name, drawn in zip(cases, cases_of(domain), strict=True):
        case, motion = summary["cases"][name], at_points("displacement", name) @ turn.T
        largest, spot = np.linalg.norm(motion, axis=1).max(), case["peak_stress_at"]
        stress = at_points("mean_stress", name).clip(max=case["peak_stress"] or np.inf)
        acting = [band for band in bands if band.acts_in(name)]
        entries.append(
            {
                "name": name,
                "stress": packed((255 * stress / top).clip(0, 255).round(), "u1"),
                "motion": packed(32767 * motion / (largest or 1), "<i2"),
                "largest": float(largest / radius),
                "marks": packed(
                    _marks(points[surface.faces], drawn, acting, mesh.typical_size), "u1"
                ),
                "spot": spot and shown(spot).tolist(),
                "facing": spot and (_normal_at(surface, in_3d(np.array(spot))) @ turn.T).tolist(),
                "arrows": np.stack(
                    [shown(drawn.tails), shown(drawn.tails + drawn.arrows)], 1
                ).tolist(),
                "labels": [[key, shown(place).tolist()] for key, place in drawn.labels.items()],
            }
        )
    data = {
        "cases": entries,
        "first": cases.index(hottest_case(summary) or cases[0]),
        "flat": mesh.dim == 2,
        "axes": turn.T[: mesh.dim].tolist(),
        "top": top,
        "limit": limit and limit["limit"],
        "title": labelled("von Mises stress", summary["units"]["stress"]),
        "palette": packed(255 * colormaps["viridis"](np.arange(256))[:, :3], "u1"),
    }
    canvas = viewer_canvas(shown(surface.points), surface.faces, *_CANVAS, fit=False)
    return (
        f'<section id="scene" data-scene="{escape(json.dumps(data))}">{_controls(cases)}{canvas}'
        f'<p class="note"><span class="moves">Drag to {"move" if mesh.dim == 2 else "turn"}. '
        f"To zoom, hold Ctrl and scroll.</span> {_NOTE}</p>"
        '<div id="each-case"></div></section>'
        f"<script>{asset('viewer.js')}{asset('scene.js')}</script>"
    )


def _controls(cases: list[str]) -> str:
    options = "".join(f"<option>{escape(name)}</option>" for name in cases)
    boxes = {"setup": "supports and loads", "bands": "bands left out", "deformed": "deformed"}
    buttons = {"spot": "Hot spot", "nearer": "+", "further": "−", "reset": "Reset"}
    controls = [
        f'<label{" hidden" * (len(cases) < 2)}>Case <select id="case">{options}</select></label>'
    ]
    controls += [
        f'<label><input type="checkbox" id="{name}"{" checked" * (name != "deformed")}> '
        f"{text}</label>"
        for name, text in boxes.items()
    ]
    controls += [f'<button id="{name}">{text}</button>' for name, text in buttons.items()]
    return f'<p class="controls">{"".join(controls)}</p>'


def _area(swatches: Swatches) -> Surface:
    points, faces = np.unique(swatches.places.reshape(-1, 2), axis=0, return_inverse=True)
    return Surface(in_3d(points), faces.reshape(-1, 3))


def _divided(part: Surface, cell: float) -> Surface:
    """Split the long triangles of flat faces, on which a field would not show."""
    if len(part.faces) > 4 * _TRIANGLES:  # its corners may have been merged, and it is fine enough
        return part
    surface, longest = (
        Faced(part.points, part.faces, np.zeros(len(part.faces), np.int8)),
        0.8 * cell,
    )
    longest = max(longest, np.ptp(part.points, axis=0).max() / 150)
    while len(edges := np.flatnonzero(surface.lengths > longest)):
        surface = split(surface, edges, surface.points[surface.edges[edges]].mean(axis=1))
    return surface


def _marks(corners: np.ndarray, case: Case, bands: list[Band], cell: float) -> np.ndarray:
    """Mark triangles (n, 3, dim). In 2D one with a corner on a region shows it."""
    centres, dim = corners.mean(axis=1), corners.shape[2]
    marks, probes = np.zeros(len(corners), np.uint8), corners if dim == 2 else centres[:, None]
    for band in bands:
        marks[band.clearance(centres, cell) < 0] |= _IN_BAND
    for bit, simplices in ((_HELD, case.held), (_LOADED, case.loaded)):
        gaps = distance_to(simplices, probes.reshape(-1, dim), np.full(probes.size // dim, cell))
        marks[gaps.reshape(len(corners), -1).min(axis=1) < _ON_REGION * cell] |= bit
    return marks


def _normal_at(surface: Surface, place: np.ndarray) -> np.ndarray:
    near = np.argsort(np.linalg.norm(surface.points[surface.faces[:, 0]] - place, axis=1))[:12]
    normal = area_vectors(surface.points[surface.faces[near]]).sum(axis=0)
    return normal / np.linalg.norm(normal) if normal.any() else np.eye(3)[2]
