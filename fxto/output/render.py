"""The child process of `space.py`: draws FOLDER/scene.json into FOLDER/scene.png, off screen."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

_CREASE = 35  # degrees, above which an edge is drawn and lit as sharp


def _add(plotter: pyvista.Plotter, layer: dict[str, Any]) -> None:
    points = layer.pop("points")
    if "arrows" in layer:
        plotter.add_arrows(points, layer.pop("arrows"), **layer)
        return
    surface = pyvista.PolyData.from_regular_faces(points, layer.pop("faces"))
    if layer.pop("edges", False):
        edges = surface.extract_feature_edges(_CREASE, manifold_edges=False)
        if edges.n_cells:
            plotter.add_mesh(edges, color="#55606a", line_width=2)
    if "scalars" in layer:
        surface.cell_data["field"], layer["scalars"] = layer["scalars"], "field"
    if layer.get("lighting", True):
        surface = surface.compute_normals(
            cell_normals=False, split_vertices=True, feature_angle=_CREASE, consistent_normals=False
        )
    actor = plotter.add_mesh(surface, **layer)
    actor.prop.interpolation = "phong"


def main(folder: Path) -> None:
    def with_arrays(table: dict[str, Any]) -> Any:
        return np.load(table["array"]) if "array" in table else table

    scene = json.loads((folder / "scene.json").read_text(), object_hook=with_arrays)
    panels, columns = scene["panels"], scene["columns"]
    grid = (-(-len(panels) // columns), columns)
    plotter = pyvista.Plotter(off_screen=True, shape=grid, window_size=scene["size"], border=False)
    for number, panel in enumerate(panels):
        plotter.subplot(*divmod(number, columns))
        for layer in panel["layers"]:
            _add(plotter, layer)
        # VTK would take text between dollar signs for mathematics.
        plotter.add_text(panel["title"].replace("$", "\\$"), font_size=11)
        if panel.get("axes"):
            names = {"xtitle": "x", "ytitle": "y", "ztitle": "z", "fmt": "%.4g", "font_size": 14}
            counts = dict.fromkeys(("n_xlabels", "n_ylabels", "n_zlabels"), 3)
            plotter.show_bounds(
                bounds=panel["axes"], location="outer", bold=False, **names, **counts
            )
        plotter.view_vector(panel["camera"], viewup=(0, 1, 0))
        plotter.camera.zoom(0.92 if panel.get("axes") else 1.15)
    plotter.enable_anti_aliasing("ssaa")
    plotter.screenshot(folder / "scene.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
