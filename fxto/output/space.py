"""Pictures of 3D designs. PyVista draws them in a child process, which may crash without harm."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from subprocess import PIPE, STDOUT
from typing import Any, Self

import numpy as np

from fxto.errors import RunError
from fxto.geometry.skin import lighter, skin
from fxto.geometry.surface import Surface
from fxto.mesh.mesh import Mesh
from fxto.output.charts import BLUE, RED
from fxto.output.markers import Colouring, cases_of
from fxto.physics.domain import Domain
from fxto.runtime.polygons import area_vectors
from fxto.study.outline import Outline

Layer = dict[str, Any]  # arrays, and the keywords of PyVista's add_mesh; see `render.py`
Panel = dict[str, Any]  # a title, the direction towards the camera, layers, and its axes' ranges

_FRONT, _BACK = (-0.55, 0.45, 1.0), (0.55, -0.35, -1.0)  # between them they show every side
_PART = "#c9d1d8"
_SMALL = 200_000  # the most triangles in a small picture


class Studio:
    """Draws with one child process, which starts when needed. Use it in a `with` block."""

    def __init__(self, upright: np.ndarray) -> None:
        """`upright` turns the part as it is to be shown."""
        self._upright = upright
        self._stack = ExitStack()
        self._child: subprocess.Popen[str] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self._stack.close()

    def design(self, surface: Surface) -> bytes:
        """The part's shape, from two sides."""
        panels = _both_sides("", [_plain(surface)])
        return self._render(panels, columns=2, size=(1800, 800))

    def field(self, surface: Surface, colours: Colouring) -> bytes:
        """The same views, in the colours of a field."""
        layer = _plain(surface) | {
            "field": {"places": colours.places[:, 0], "values": colours.values},
            "cmap": colours.map,
            "clim": colours.limits,
            "log_scale": colours.logarithmic,
        }
        return self._render(_both_sides(colours.name, [layer]), columns=2, size=(1600, 800))

    def setup(self, domain: Domain, fullest: Outline, kept: Outline) -> bytes:
        """The domain, twice for each load case: its supports in blue and its loads in red."""
        mesh, panels = domain.mesh, []
        whole = _plain(lighter(skin(fullest.mesh, fullest.level_set))) | {
            "opacity": 0.35,
            "edges": True,
        }
        for case in cases_of(domain):
            layers = [whole, *_marked(mesh, case.held, BLUE), *_marked(mesh, case.loaded, RED)]
            for segments, colour in ((case.rods, BLUE), (case.arms, RED)):
                layers += [{"points": segments.reshape(-1, 3), "lines": 4, "color": colour}] * bool(
                    len(segments)
                )
            for places, colour in ((case.pins, BLUE), (case.masses, RED)):
                layers += [{"points": places, "point_size": 16, "color": colour}] * bool(
                    len(places)
                )
            if len(case.tails):
                layers.append({"points": case.tails, "arrows": case.arrows, "color": RED})
            panels += [
                panel | {"axes": _without_noise(mesh.bounds).T.ravel().tolist()}
                for panel in _both_sides(case.title, layers)
            ]
        return self._render(panels, columns=2, size=(1500, 600 * len(panels) // 2))

    def progress(self, step: int, shape: Outline) -> bytes:
        panels = _both_sides(f"step {step}", [_plain(sketch(shape))])
        return self._render(panels, columns=2, size=(1200, 540))

    def evolution(self, frames: Mapping[int, Surface]) -> bytes:
        panels = [
            {"title": f"step {step}", "camera": _FRONT, "layers": [_plain(frame)]}
            for step, frame in frames.items()
        ]
        columns = min(len(panels), 4)
        return self._render(panels, columns, size=(380 * columns, 280 * -(-len(panels) // columns)))

    def _render(self, panels: Sequence[Panel], columns: int, size: tuple[int, int]) -> bytes:
        with tempfile.TemporaryDirectory(prefix="fxto-") as name:
            folder = Path(name)

            def stored(array: np.ndarray) -> dict[str, str]:
                path = folder / f"{id(array)}.npy"
                np.save(path, array)
                return {"array": str(path)}

            scene = {"panels": panels, "columns": columns, "size": size, "upright": self._upright}
            (folder / "scene.json").write_text(json.dumps(scene, default=stored))
            if reason := self._order(name):
                raise RunError(
                    f"PyVista could not draw off screen, which needs EGL or OSMesa: {reason}"
                )
            return (folder / "scene.png").read_bytes()

    def _order(self, folder: str) -> str | None:
        """Have the child draw a scene. Returns its last words if it dies instead."""
        if self._child is None:
            command = [sys.executable, "-P", str(Path(__file__).with_name("render.py"))]
            # This side keeps both ends, since PETSc ends a process that writes to a broken pipe.
            orders, self._orders = os.pipe()
            self._child = subprocess.Popen(
                command, stdin=orders, stdout=PIPE, stderr=STDOUT, text=True
            )
            for end in (orders, self._orders):
                self._stack.callback(os.close, end)
            self._stack.callback(self._child.communicate)
            self._stack.callback(self._child.kill)
        child, last = self._child, ""
        assert child.stdout
        os.write(self._orders, f"{json.dumps(folder)}\n".encode())
        for line in child.stdout:
            if line.strip() == "drawn":
                return None
            last = line.strip() or last
        self._child = None
        return last or f"status {child.wait()}"


def sketch(shape: Outline) -> Surface:
    """Its surface, for a small picture."""
    return lighter(skin(shape.mesh, shape.level_set), _SMALL)


def _both_sides(title: str, layers: list[Layer]) -> list[Panel]:
    sides = ((title, _FRONT), ("from behind and below", _BACK))
    return [{"title": words, "camera": camera, "layers": layers} for words, camera in sides]


def _plain(surface: Surface) -> Layer:
    return {"points": surface.points, "faces": surface.faces, "color": _PART}


def _marked(mesh: Mesh, triangles: np.ndarray, colour: str) -> list[Layer]:
    """Triangles of the boundary, as a thin layer on both of its sides, so that they show."""
    normals = area_vectors(triangles)
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
    lift = 1e-3 * mesh.extent.max() * normals[:, None]
    points = np.concatenate([triangles + lift, triangles - lift]).reshape(-1, 3)
    faces = np.arange(len(points)).reshape(-1, 3)
    return [{"points": points, "faces": faces, "color": colour, "lighting": False}] * bool(
        len(faces)
    )


def _without_noise(bounds: np.ndarray) -> np.ndarray:
    """Round a box, so that its axes do not show the rounding or the facets of a CAD file."""
    return bounds.round(2 - int(np.floor(np.log10(np.ptp(bounds, axis=0).max())))) + 0.0
