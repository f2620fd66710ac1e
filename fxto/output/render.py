"""The child process of `space.py`: draws FOLDER/scene.json into FOLDER/scene.png, off screen."""

import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pyvista

_CAMERAS = {"from behind and below": (0.55, -0.35, -1.0)}
_FRONT = (-0.55, 0.45, 1.0)


def _add(plotter: pyvista.Plotter, layer: dict[str, Any]) -> None:
    points = layer.pop("points")
    if "arrows" in layer:
        plotter.add_arrows(points, layer.pop("arrows"), **layer)
    elif "faces" in layer:
        plotter.add_mesh(pyvista.PolyData.from_regular_faces(points, layer.pop("faces")), **layer)
    else:
        cells = {pyvista.CellType.TETRA: layer.pop("tetrahedra")}
        plotter.add_mesh(pyvista.UnstructuredGrid(cells, points), preference="cell", **layer)


def main(folder: Path) -> None:
    def with_arrays(table: dict[str, Any]) -> Any:
        return np.load(table["array"]) if "array" in table else table

    scene = json.loads((folder / "scene.json").read_text(), object_hook=with_arrays)
    panels, columns = scene["panels"], scene["columns"]
    grid = (-(-len(panels) // columns), columns)
    plotter = pyvista.Plotter(off_screen=True, shape=grid, window_size=scene["size"], border=False)
    for number, (title, layers) in enumerate(panels.items()):
        plotter.subplot(*divmod(number, columns))
        for layer in layers:
            _add(plotter, layer)
        plotter.add_text(title, font_size=9)
        plotter.view_vector(_CAMERAS.get(title, _FRONT), viewup=(0, 1, 0))
        plotter.camera.zoom(1.08)
    plotter.enable_anti_aliasing("ssaa")
    plotter.screenshot(folder / "scene.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
