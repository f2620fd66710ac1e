"""A run's solid in a PyVista window."""

import os
import sys
from pathlib import Path

from fxto.errors import InputError
from fxto.problem.base import suggest


def view(path: Path, title: str, field: str, screenshot: Path | None) -> None:
    import pyvista

    has_screen = sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    if not (has_screen or screenshot or pyvista.OFF_SCREEN):
        raise InputError("there is no display; pass --screenshot FILE.png")
    solid = pyvista.read(path)
    if field not in solid.array_names:
        raise InputError(
            f"--field: the solid has no '{field}'; {suggest(field, solid.array_names)}"
        )
    if screenshot and (screenshot.suffix != ".png" or not screenshot.parent.is_dir()):
        raise InputError(f"--screenshot {screenshot}: give a .png file in a folder that exists")
    pyvista.vtk_verbosity("off")  # VTK complains about X before it turns to EGL
    plotter = pyvista.Plotter(off_screen=True if screenshot else None, title=title)
    plotter.add_mesh(solid, scalars=field)
    flat = solid.bounds[4] == solid.bounds[5]
    plotter.view_vector((0, 0, 1) if flat else (-0.55, 0.45, 1), viewup=(0, 1, 0))
    plotter.add_axes()
    plotter.show(screenshot=screenshot or False)
