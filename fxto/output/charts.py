"""Charts of a run, and pictures of microstructures."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

BLUE, ORANGE, RED, GREY = "#2b6a99", "#e08a1e", "#c0392b", "#8a949e"


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=130, bbox_inches="tight")
    return buffer.getvalue()


def convergence(history: Mapping[str, Sequence[float]], summary: Mapping[str, Any]) -> bytes:
    """The objective and the main responses by step, with the final check and the limits."""
    limits = summary["constraints"]
    names = dict.fromkeys(["objective", "strain_energy", "volume", *(c["name"] for c in limits)])
    if not summary["strain_energy"]["mean"]:
        del names["strain_energy"]
    names |= {name: None for name in summary["verified"] if name in ("frequency", "buckling")}
    figure = Figure(figsize=(3.6 * len(names), 3), layout="constrained")
    steps = len(history.get("iteration", ()))
    for axes, name in zip(figure.subplots(1, len(names)), names, strict=True):
        values = np.array(history.get(name, ()))
        axes.plot(values, color=BLUE, lw=1.1, label="each step")
        checked = summary["verified"].get(name, {"value": summary.get(name)})["value"]
        if checked is not None:
            axes.plot([steps], [checked], "s", color=ORANGE, mec="black", label="final check")
        _draw_limits(axes.axhline, limits, name)
        if steps and values.min() > 0 and values.max() > 10 * values.min():
            axes.set_yscale("log")
        _finish(axes, "step", name)
    figure.axes[0].legend(frameon=False)
    return png(figure)


def histograms(samples: Mapping[str, np.ndarray], summary: Mapping[str, Any]) -> bytes:
    """The final check's values of each random response, with its limits."""
    figure = Figure(figsize=(5 * len(samples), 3), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(samples), squeeze=False)[0], samples, strict=True):
        real, on_mesh = summary["verified"][name], summary["responses"][name]
        wider = real["std"] / on_mesh["std"] if on_mesh["std"] else 1.0
        values = real["value"] + wider * (samples[name] - on_mesh["mean"])
        if np.ptp(values) > 1e-9 * np.abs(values).max():
            axes.hist(values, bins=min(40, 1 + len(values) // 5), color=BLUE, alpha=0.8)
        axes.axvline(real["value"], color="black", label="mean")
        if None not in real["interval"]:
            axes.axvspan(*real["interval"], color=GREY, alpha=0.2, lw=0, label="its 95% interval")
        for c in summary["constraints"]:
            if c["name"] == name and c["statistic"] != "mean":
                axes.axvline(c["verified"]["value"], color=ORANGE, label=c["label"])
        _draw_limits(axes.axvline, summary["constraints"], name)
        _finish(axes, name, "layouts")
        axes.legend(frameon=False, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
    return png(figure)


def microstructures(cells: Sequence[tuple[np.ndarray, float]], library: np.ndarray) -> bytes:
    """Cells as shades and a pixel's aspect (dark is stiff, white a pore), and the spread."""
    figure = Figure(figsize=(2 * len(cells) + 4, 2.6), layout="constrained")
    widths = [1] * len(cells) + [1.6]
    *frames, spread = figure.subplots(1, len(widths), width_ratios=widths, squeeze=False)[0]
    for axes, (shades, aspect) in zip(frames, cells, strict=True):
        axes.imshow(shades.T, origin="lower", cmap="Blues", vmin=-0.4, vmax=1.2, aspect=aspect)
        axes.set(xticks=[], yticks=[])
    spread.plot(library[:, 0, 0], library[:, 1, 1], ".", color=BLUE, ms=4)
    _finish(spread, "C1111", "C2222")
    return png(figure)


def _draw_limits(line: Any, constraints: Sequence[Mapping[str, Any]], name: str) -> None:
    for constraint in constraints:
        if constraint["name"] == name:
            line(constraint["limit"], color=RED, ls="--", lw=1, label="limit")


def _finish(axes: Any, x: str, y: str) -> None:
    axes.set(xlabel=x.replace("_", " "), ylabel=y.replace("_", " "))
    axes.spines[["top", "right"]].set_visible(False)
