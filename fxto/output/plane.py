"""Pictures of 2D designs, with Matplotlib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from fxto.geometry.marching import clip, positions
from fxto.mesh.mesh import Mesh
from fxto.output.charts import BLUE, GREY, RED, png
from fxto.output.markers import colouring, load_arrows
from fxto.output.solid import Solid
from fxto.output.surface import solid_surface
from fxto.xfem.domain import Domain


def design(mesh: Mesh, level_set: np.ndarray, solid: Solid) -> bytes:
    figure, (axes,) = _canvas(mesh, 1, 9.0)
    colours = colouring(solid)
    norm = (LogNorm if colours.logarithmic else Normalize)(*colours.limits)
    image = axes.tripcolor(
        *solid.points.T, solid.simplices, facecolors=colours.values, cmap=colours.map, norm=norm
    )
    _outline(axes, mesh, level_set)
    bar = figure.colorbar(image, cax=axes.inset_axes((1.02, 0.05, 0.02, 0.9)), label=colours.name)
    if colours.logarithmic:
        bar.set_ticks(np.geomspace(*colours.limits, 5))
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%.3g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return png(figure)


def setup(domain: Domain, level_set: np.ndarray) -> bytes:
    """A design with its supports in blue and its loads in red."""
    mesh = domain.mesh
    figure, (axes,) = _canvas(mesh, 1, 8.0)
    _fill(axes, mesh, level_set, "#d5dade")
    facets = mesh.points[mesh.boundary.nodes]
    axes.add_collection(
        LineCollection(facets[domain.supports.facets], color=BLUE, lw=5, label="support")
    )
    tips, arrows = load_arrows(domain)
    for tip, arrow in zip(tips, arrows, strict=True):
        style = {"arrowstyle": "-|>", "color": RED, "lw": 1.5, "shrinkB": 0}
        axes.annotate("", tip, tip - arrow, arrowprops=style, annotation_clip=False)
    axes.plot([], [], color=RED, label="load")
    axes.update_datalim(tips - arrows)
    axes.autoscale_view()
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return png(figure)


def evolution(mesh: Mesh, frames: Mapping[int, np.ndarray]) -> bytes:
    figure, panels = _canvas(mesh, len(frames), 11.0)
    for axes, (step, level_set) in zip(panels, frames.items(), strict=True):
        _fill(axes, mesh, level_set, BLUE)
        axes.set_title(f"step {step}", fontsize=9)
    return png(figure)


def _canvas(mesh: Mesh, count: int, width: float) -> tuple[Figure, list[Any]]:
    """Panels that show the mesh's boundary, to scale."""
    aspect = np.clip(mesh.extent[1] / mesh.extent[0], 0.15, 3)
    columns = min(count, 3 if aspect < 0.6 else 5)
    rows = -(-count // columns)
    height = min(width / columns * aspect, 5.5)
    figure = Figure(
        figsize=(columns * height / aspect, rows * (height + 0.35)), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, i + 1, aspect=1) for i in range(count)]
    for axes in panels:
        axes.add_collection(LineCollection(mesh.points[mesh.boundary.nodes], color=GREY, lw=0.5))
        axes.margins(0.01)
        axes.axis("off")
    return figure, panels


def _fill(axes: Any, mesh: Mesh, level_set: np.ndarray, colour: str) -> None:
    solid = clip(mesh.cells, mesh.split, level_set, np.arange(len(mesh.cells)), solid=True)
    triangles = positions(mesh.points, level_set, solid.nodes(mesh.cells))
    axes.add_collection(PolyCollection(triangles, facecolor=colour, lw=0, antialiased=False))
    _outline(axes, mesh, level_set)


def _outline(axes: Any, mesh: Mesh, level_set: np.ndarray) -> None:
    outline = solid_surface(mesh, level_set)
    axes.add_collection(LineCollection(outline.points[outline.faces], color="#222", lw=0.7))
    axes.autoscale_view()
