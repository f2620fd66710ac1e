"""Pictures of 3D designs. PyVista draws them in a child process, which may crash without harm."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fxto.errors import RunError
from fxto.mesh.mesh import Mesh
from fxto.output.charts import BLUE, RED
from fxto.output.markers import colouring, load_arrows
from fxto.output.solid import Solid
from fxto.output.surface import solid_surface
from fxto.xfem.domain import Domain

Layer = dict[str, Any]  # arrays, and the keywords of PyVista's add_mesh; see `render.py`

_OTHER_SIDE = "from behind and below"


def design(mesh: Mesh, level_set: np.ndarray, solid: Solid) -> bytes:
    """Two views, which between them show every side."""
    colours = colouring(solid)
    layer = {
        "points": solid.points,
        "tetrahedra": solid.simplices,
        "scalars": colours.values,
        "cmap": colours.map,
        "clim": colours.limits,
        "log_scale": colours.logarithmic,
        "scalar_bar_args": {"title": colours.name, "fmt": "%.3g", "width": 0.6, "position_x": 0.2},
    }
    return _render({"front": [layer], _OTHER_SIDE: [layer]}, columns=2, size=(1500, 560))


def setup(domain: Domain, level_set: np.ndarray) -> bytes:
    """A design with its supports in blue and its loads in red."""
    mesh = domain.mesh
    facets = mesh.boundary.nodes[domain.supports.facets]
    lifted = (
        mesh.points[facets]
        + 1e-3 * mesh.extent.max() * mesh.boundary.normal[domain.supports.facets, None]
    )
    around = [0, 1, 3, 2] if facets.shape[1] == 4 else [0, 1, 2]
    faces = np.arange(facets.size).reshape(facets.shape)[:, around]
    supports = {"points": lifted.reshape(-1, 3), "faces": faces, "color": BLUE, "lighting": False}
    tips, arrows = load_arrows(domain)
    loads = {"points": tips - arrows, "arrows": arrows, "color": RED}
    layers = [_plain(mesh, level_set) | {"opacity": 0.4}, supports, *[loads] * bool(len(tips))]
    return _render({"front": layers, _OTHER_SIDE: layers}, columns=2, size=(1400, 520))


def evolution(mesh: Mesh, frames: Mapping[int, np.ndarray]) -> bytes:
    panels = {f"step {step}": [_plain(mesh, level_set)] for step, level_set in frames.items()}
    columns = min(len(panels), 4)
    return _render(panels, columns, size=(380 * columns, 280 * -(-len(panels) // columns)))


def _plain(mesh: Mesh, level_set: np.ndarray) -> Layer:
    surface = solid_surface(mesh, level_set)
    return {"points": surface.points, "faces": surface.faces, "color": "#c9d1d8"}


def _render(panels: Mapping[str, Sequence[Layer]], columns: int, size: tuple[int, int]) -> bytes:
    with tempfile.TemporaryDirectory(prefix="fxto-") as name:
        folder = Path(name)

        def stored(array: np.ndarray) -> dict[str, str]:
            path = folder / f"{id(array)}.npy"
            np.save(path, array)
            return {"array": str(path)}

        scene = {"panels": panels, "columns": columns, "size": size}
        (folder / "scene.json").write_text(json.dumps(scene, default=stored))
        command = [sys.executable, "-P", str(Path(__file__).with_name("render.py")), name]
        done = subprocess.run(command, capture_output=True, text=True, timeout=900, check=False)
        if done.returncode:
            reason = (done.stderr.strip().splitlines() or [f"status {done.returncode}"])[-1]
            raise RunError(
                f"PyVista could not draw off screen, which needs EGL or OSMesa: {reason}"
            )
        return (folder / "scene.png").read_bytes()
