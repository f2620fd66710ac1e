"""Pictures of 2D designs, with Matplotlib."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from fxto.geometry.skin import Section, section
from fxto.mesh.mesh import Mesh
from fxto.output.charts import BLUE, GREY, RED, png
from fxto.output.markers import Colouring, cases_of
from fxto.physics.domain import Domain
from fxto.study.outline import Outline


def field(part: Outline, colours: Colouring) -> bytes:
    """The part, in the colours of a field on its triangles or at points of its outline."""
    figure, (axes,) = _canvas(part.mesh, 1, 9.0)
    norm = (LogNorm if colours.logarithmic else Normalize)(*colours.limits)
    area, style = (
        section(part.mesh, part.level_set),
        dict[str, Any](cmap=colours.map, norm=norm, lw=0),
    )
    # On a grid, the solid's own triangles leave out the tips of the envelope's corners.
    axes.add_collection(
        PolyCollection(area.triangles, facecolor="#c9d1d8", lw=0, antialiased=False)
    )
    if colours.places.shape[1] == 1:
        image = axes.scatter(*colours.places[:, 0].T, c=colours.values, s=14, zorder=3, **style)
    else:
        image = PolyCollection(colours.places, array=colours.values, antialiased=False, **style)
        axes.add_collection(image)
    _outline(axes, area)
    bar = figure.colorbar(image, cax=axes.inset_axes((1.02, 0.05, 0.02, 0.9)))
    bar.set_label(colours.name, parse_math=False)
    if colours.logarithmic:
        bar.set_ticks(np.geomspace(*colours.limits, 5))
        bar.ax.yaxis.set_major_formatter(FormatStrFormatter("%.3g"))
        bar.ax.yaxis.set_minor_formatter(NullFormatter())
    return png(figure)


def setup(domain: Domain, fullest: Outline, kept: Outline) -> bytes:
    """The domain, with a panel for each load case: its supports in blue and its loads in red."""
    mesh, cases = domain.mesh, cases_of(domain)
    figure, panels = _canvas(mesh, len(cases), 8.0 if len(cases) == 1 else 12.0, columns=2)
    for axes, case in zip(panels, cases, strict=True):
        _fill(axes, section(fullest.mesh, fullest.level_set), "#e3e7ea")
        if kept.level_set.min() < 0:
            _fill(axes, section(kept.mesh, kept.level_set), "#a9b3bc")
        axes.add_collection(LineCollection(case.held, color=BLUE, lw=5))
        axes.add_collection(LineCollection(case.loaded, color=RED, lw=3))
        axes.add_collection(LineCollection(case.rods, color=BLUE, lw=2))
        axes.add_collection(LineCollection(case.arms, color=RED, lw=1, ls="--"))
        axes.plot(*case.masses.T, "o", color=RED, ms=10)
        axes.plot(*case.pins.T, "o", color=BLUE, ms=5)
        for tail, arrow in zip(case.tails, case.arrows, strict=True):
            style = {"arrowstyle": "-|>", "color": RED, "lw": 1.5, "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", tail + arrow, tail, arrowprops=style, annotation_clip=False)
        axes.update_datalim(np.concatenate([case.tails, case.tails + case.arrows]))
        axes.margins(0.04)
        axes.axis("on")
        axes.set(xlabel="x", ylabel="y")
        axes.set_title(case.title, parse_math=False)
    marks = {"support": BLUE, "load": RED, "kept solid": "#a9b3bc"}
    handles = [Patch(color=colour, label=label) for label, colour in marks.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=3, frameon=False)
    return png(figure)


def progress(step: int, shape: Outline) -> bytes:
    return evolution({step: shape})


def evolution(frames: Mapping[int, Outline]) -> bytes:
    figure, panels = _canvas(frames[max(frames)].mesh, len(frames), 11.0)
    for axes, (step, frame) in zip(panels, frames.items(), strict=True):
        _fill(axes, section(frame.mesh, frame.level_set), BLUE)
        axes.set_title(f"step {step}", fontsize=9)
    return png(figure)


def _canvas(
    mesh: Mesh, count: int, width: float, columns: int | None = None
) -> tuple[Figure, list[Any]]:
    """Panels that show the mesh's boundary, to scale."""
    aspect = np.clip(mesh.extent[1] / mesh.extent[0], 0.15, 3)
    columns = min(count, columns or (3 if aspect < 0.6 else 5))
    rows = -(-count // columns)
    height = min(width / columns * aspect, 5.5)
    figure = Figure(
        figsize=(columns * height / aspect, rows * (height + 0.35)), layout="constrained"
    )
    panels = [figure.add_subplot(rows, columns, i + 1, aspect=1) for i in range(count)]
    edge = mesh.simplices_of(np.arange(len(mesh.boundary.cell)))
    for axes in panels:
        axes.add_collection(LineCollection(edge, color=GREY, lw=0.5))
        axes.margins(0.01)
        axes.axis("off")
    return figure, panels


def _fill(axes: Any, area: Section, colour: str) -> None:
    axes.add_collection(PolyCollection(area.triangles, facecolor=colour, lw=0, antialiased=False))
    _outline(axes, area)


def _outline(axes: Any, area: Section) -> None:
    axes.add_collection(LineCollection(area.outline, color="#222", lw=0.7))
    axes.autoscale_view()
