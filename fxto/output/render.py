"""The child process of `space.py`: for each folder on its input, draws scene.json as scene.png."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista
from scipy.spatial import KDTree

_CREASE = 40  # degrees, above which an edge is drawn and lit as sharp
_FINEST = 0.012  # of the part's size: the longest edge that a field is drawn on
_FILLED = 0.9  # of a panel's width or height, by the part
_BAR = {"fmt": "%.3g", "width": 0.6, "position_x": 0.25, "position_y": 0.02, "label_font_size": 22}
_BAR_HEIGHT, _TITLE_HEIGHT = 70, 40  # pixels


def _plain(text: str) -> str:
    """VTK would take text between dollar signs for mathematics."""
    return text.replace("$", "\\$")


def _surface(layer: dict[str, Any]) -> pyvista.PolyData:
    """With its field, and with normals that are smooth between its creases."""
    surface = pyvista.PolyData.from_regular_faces(layer["points"], layer["faces"])
    if field := layer.get("field"):
        surface = surface.subdivide_adaptive(max_edge_len=_FINEST * surface.length)
        count = min(4, len(field["values"]))
        gaps, nearest = KDTree(field["places"]).query(surface.points, range(1, count + 1))
        weights = 1 / (gaps + 1e-4 * surface.length) ** 2
        surface["field"] = np.average(field["values"][nearest], axis=1, weights=weights)
    if layer.get("lighting", True):
        surface = surface.compute_normals(
            cell_normals=False, split_vertices=True, feature_angle=_CREASE, consistent_normals=False
        )
    return surface


def _add(plotter: pyvista.Plotter, layer: dict[str, Any], height: float) -> None:
    """`height` is the panel's, in pixels."""
    style = {k: v for k, v in layer.items() if k not in ("points", "faces", "arrows", "field")}
    if "arrows" in layer:
        plotter.add_arrows(layer["points"], layer["arrows"], **style)
        return
    if "lines" in layer:
        plotter.add_lines(layer["points"], layer["color"], layer["lines"])
        return
    if "faces" not in layer:
        plotter.add_points(layer["points"], render_points_as_spheres=True, **style)
        return
    surface = _surface(layer)
    if style.pop("edges", False):
        plain = pyvista.PolyData.from_regular_faces(layer["points"], layer["faces"])
        edges = plain.extract_feature_edges(_CREASE, manifold_edges=False)
        if edges.n_cells:
            plotter.add_mesh(edges, color="#55606a", line_width=2)
    if "field" in layer:
        bar = _BAR | {"title": " ", "height": _BAR_HEIGHT / height}
        style |= {"scalars": "field", "scalar_bar_args": bar}
    actor = plotter.add_mesh(surface, ambient=0.12, specular=0.25, specular_power=25, **style)
    actor.prop.interpolation = "phong"


def _seen_from(direction: np.ndarray, up: np.ndarray) -> np.ndarray:
    """(2, 3): the picture's right and up, for a camera that looks along `direction`."""
    right = np.cross(direction, up)
    axes = np.array([right, np.cross(right, direction)])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def _fitted_height(scene: dict[str, Any]) -> int:
    """Of a picture of one row: no more than the part needs."""
    (width, most), upright, needed = scene["size"], scene["upright"], 0.0
    for panel in scene["panels"]:
        axes = _seen_from(-(panel["camera"] @ upright), upright[1])
        across, high = np.ptp(panel["layers"][0]["points"] @ axes.T, axis=0)
        needed = max(needed, high / across * width / scene["columns"])
    return int(np.clip(needed + _BAR_HEIGHT + 2 * _TITLE_HEIGHT, most / 2, most))


def _frame(
    plotter: pyvista.Plotter, points: np.ndarray, aspect: float, below: float, above: float
) -> None:
    """Fit the points into the panel, but for shares of its height `below` and `above` them."""
    camera = plotter.camera
    axes = _seen_from(camera.direction, camera.up)
    seen = (points - camera.focal_point) @ axes.T
    half = (np.ptp(seen, axis=0) / [aspect, 1 - below - above]).max() / (2 * _FILLED)
    shift = ((seen.min(axis=0) + seen.max(axis=0)) / 2 - [0, (below - above) * half]) @ axes
    camera.position, camera.focal_point = camera.position + shift, camera.focal_point + shift
    camera.parallel_projection, camera.parallel_scale = True, half


def draw(folder: Path) -> None:
    def with_arrays(table: dict[str, Any]) -> Any:
        return np.load(table["array"]) if "array" in table else table

    scene = json.loads((folder / "scene.json").read_text(), object_hook=with_arrays)
    panels, columns, (width, height) = scene["panels"], scene["columns"], scene["size"]
    rows = -(-len(panels) // columns)
    if rows == 1 and not panels[0].get("axes"):
        height = _fitted_height(scene)
    plotter = pyvista.Plotter(
        off_screen=True, shape=(rows, columns), window_size=(width, height), border=False
    )
    for number, panel in enumerate(panels):
        plotter.subplot(*divmod(number, columns))
        for layer in panel["layers"]:
            _add(plotter, layer, height / rows)
        corner = (0.01, 1 - _TITLE_HEIGHT * rows / height)
        plotter.add_text(_plain(panel["title"]), corner, font_size=12, viewport=True)
        plotter.view_vector(panel["camera"] @ scene["upright"], viewup=scene["upright"][1])
        if panel.get("axes"):
            names = {"xtitle": "x", "ytitle": "y", "ztitle": "z", "fmt": "%.4g", "font_size": 14}
            counts = dict.fromkeys(("n_xlabels", "n_ylabels", "n_zlabels"), 3)
            plotter.show_bounds(
                bounds=panel["axes"], location="outer", bold=False, **names, **counts
            )
            plotter.camera.zoom(0.92)
        else:
            first = panel["layers"][0]
            aspect = width / columns / (height / rows)
            spare = _BAR_HEIGHT / height if "field" in first else 0.0
            _frame(plotter, first["points"], aspect, spare, _TITLE_HEIGHT * rows / height)
            plotter.add_axes(viewport=(0, 0, 0.16, 0.16 * aspect))
    plotter.enable_anti_aliasing("ssaa")
    plotter.screenshot(folder / "scene.png")
    plotter.close()


if __name__ == "__main__":
    for line in sys.stdin:
        draw(Path(json.loads(line)))
        print("\ndrawn", flush=True)
