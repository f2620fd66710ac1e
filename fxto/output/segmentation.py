"""The picture by which a user judges a scan's crop, mask and thresholds."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from fxto.micro.segmented import Segmented, segmented
from fxto.micro.specimen import open_scan, voxel_sides
from fxto.micro.survey import Preview
from fxto.output.charts import RED, png
from fxto.problem.materials import Scan

_LEFT_OUT = "#f6dcdc"
_BINS = 200
_NAMED = 8  # phases in the legend


def draw_segmentation(material: Scan) -> bytes:
    """Draw sections in grey, the same in phases, and the histogram with its thresholds."""
    found, images = segmented(material), open_scan(material)
    pairs = list(zip(images, found.sections, strict=False))
    views = [(image, view) for image, sections in pairs for view in sections]
    views = views if len(pairs) == 1 else [(image, sections[0]) for image, sections in pairs]
    levels, counts = found.histogram
    darkest, brightest = np.interp([1e-4, 1 - 1e-4], np.cumsum(counts) / counts.sum(), levels)
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(material.phases)))
    greys = colormaps["gray"].with_extremes(bad=_LEFT_OUT)
    shades = ListedColormap(colours).with_extremes(bad=_LEFT_OUT)

    figure = Figure(
        figsize=(max(8, 4 * len(views)), 6.6 if len(views) == 1 else 10.4), layout="constrained"
    )
    above, below = figure.subfigures(2, 1, height_ratios=[1.6 if len(views) == 1 else 3, 1])
    frames = above.subplots(*((1, 2) if len(views) == 1 else (2, len(views)))).reshape(2, -1)
    for (image, view), (grey, phase) in zip(views, frames.T, strict=True):
        sides = voxel_sides(material, image)
        phases = np.where(np.isnan(view.values), np.nan, found.segmentation.phases(view.values))
        where = _section(grey, view, view.values, sides, cmap=greys, vmin=darkest, vmax=brightest)
        _section(phase, view, phases, sides, cmap=shades, vmin=-0.5, vmax=len(colours) - 0.5)
        grey.set_title(f"{image.path.name}{where}", parse_math=False)
        phase.set_title("phases; pink is left out" if np.isnan(phases).any() else "phases")
    _histogram(below.subplots(), found, material, colours)
    return png(figure)


def _section(
    axes: Any, view: Preview, values: np.ndarray, sides: tuple[float, ...], **style: Any
) -> str:
    """Draw a slice on the voxel numbers that `crop` and `mask` use. Returns where it lies."""
    normal = max((a for a, n in enumerate(values.shape) if n == 1), default=2)
    normal = normal if values.ndim == 3 else 2
    a, b = (axis for axis in range(3) if axis != normal)
    extent = [
        end
        for picks in (view.picks[a], view.picks[b])
        for end in (picks[0] + 0.5 - picks.step / 2, picks[-1] + 0.5 + picks.step / 2)
    ]
    flat = np.atleast_3d(values).take(0, normal)
    aspect = sides[b] / sides[a]
    axes.imshow(
        flat.T, origin="lower", extent=extent, aspect=aspect, interpolation="nearest", **style
    )
    axes.set(xlabel=f"{'xyz'[a]} (voxels)", ylabel=f"{'xyz'[b]} (voxels)")
    return f", {'xyz'[normal]} = {view.picks[normal][0]}" if values.ndim == 3 else ""


def _histogram(axes: Any, found: Segmented, material: Scan, colours: np.ndarray) -> None:
    (levels, counts), segmentation = found.histogram, found.segmentation
    # Bins that hold equally many of evenly spaced levels, so that the bars show no false ripple.
    spacing = np.diff(levels).min() if len(levels) > 1 else 1.0
    width = spacing * max(1.0, np.ceil(np.ptp(levels) / spacing / _BINS))
    edges = levels[0] - spacing / 2 + width * np.arange(np.ptp(levels) // width + 3)
    phases, before = segmentation.phases(levels), np.zeros(len(edges) - 1)
    for number, (phase, share) in enumerate(zip(material.phases, segmentation.shares, strict=True)):
        own = phases == number
        after = before + np.histogram(levels[own], edges, weights=counts[own] / counts.sum())[0]
        label = f"phase {number}: E = {phase.E:g}, {share:.2%}" if number < _NAMED else None
        axes.stairs(after, edges, baseline=before, fill=True, color=colours[number], label=label)
        before = after
    for threshold in segmentation.thresholds:
        axes.axvline(threshold, color=RED, ls="--", lw=1)
    axes.set(xlabel="grey value", ylabel="share of the voxels", yscale="log")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
