"""Draw those pictures of the manual that no command of fxto writes.

    python scripts/figures.py sketches
    python scripts/figures.py paper RUNS       the folder with the beams of docs/paper.md
    python scripts/figures.py overview RUN     a run of fatigue_crank, exported as RUN/part.stl

They replace the files in docs/images.
"""

import io
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pyvista
import tifffile
from matplotlib.colors import ListedColormap, LogNorm
from PIL import Image
from scipy.spatial import KDTree

import fxto
from fxto.formats.cad.read import read_envelope
from fxto.micro.library import cell_pictures

ROOT = Path(__file__).resolve().parent.parent
CASES, METHODS = ("Ia", "Ib", "IIa", "IIb"), {"adam": "Adam", "gcmma": "GCMMA"}


def save(figure, name, few_colours=True):
    """Write a PNG. With 256 colours it is much smaller, but shading shows bands."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=110, bbox_inches="tight")
    image = Image.open(buffer).convert("RGB")
    image = image.quantize(256) if few_colours else image
    image.save(ROOT / f"docs/images/{name}.png", optimize=True)


def bare(axes, title):
    axes.set(title=title, xticks=[], yticks=[], aspect="equal")


def microstructures(case, count):
    problem = fxto.load(ROOT / f"demos/beam_{case}.toml")
    return [shades for shades, _ in cell_pictures(problem.material, 2, 0, count)]


def mosaic(cells, columns):
    """Put pictures side by side, with a white gap between them."""
    framed = [np.pad(cell, 3, constant_values=np.nan) for cell in cells]
    return np.block([framed[row : row + columns] for row in range(0, len(cells), columns)])


def layouts():
    figure, panels = plt.subplots(1, 3, figsize=(10, 2.6), width_ratios=[1.5, 2, 2])
    cells, colours = microstructures("IIa", 6), plt.get_cmap("tab10").colors[:6]
    tinted = [np.where(cell[..., None], c, 0.9) for cell, c in zip(cells, colours, strict=True)]
    framed = [np.pad(cell, ((3, 3), (3, 3), (0, 0)), constant_values=1) for cell in tinted]
    panels[0].imshow(np.vstack([np.hstack(framed[:3]), np.hstack(framed[3:])]))
    panels[0].set(title="A library of six")
    panels[0].axis("off")
    for seed, title in enumerate(["A layout of 12 × 6 tiles", "Another layout"], 1):
        entries = np.random.default_rng(seed).integers(6, size=(6, 12))
        panels[seed].pcolormesh(entries, cmap=ListedColormap(colours), edgecolors="white", lw=0.5)
        bare(panels[seed], title)
    save(figure, "layouts")


def cut_cells():
    def level_set(x, y):
        return np.maximum(1.7 - np.hypot(x - 4.4, y - 2.6), np.hypot(x - 3, 1.6 * (y - 2.3)) - 7.6)

    figure, axes = plt.subplots(figsize=(7, 4))
    void = level_set(*np.mgrid[:13, :9]) >= 0
    corners = sum(void[i : i + 12, j : j + 8].astype(int) for i in (0, 1) for j in (0, 1))
    cut, active = (corners > 0) & (corners < 4), corners < 4
    x, y = np.mgrid[0:12:400j, 0:8:300j]
    axes.contourf(x, y, level_set(x, y), [-99, 0], colors=["#b9d3ea"])
    axes.contour(x, y, level_set(x, y), [0], colors=["#17466f"])
    axes.hlines(range(9), 0, 12, colors="0.7", lw=0.6)
    axes.vlines(range(13), 0, 8, colors="0.7", lw=0.6)
    i, j = np.nonzero(active[1:] & active[:-1] & (cut[1:] | cut[:-1]))
    axes.vlines(i + 1, j, j + 1, colors="#d9730d", lw=2, label="ghost-penalty facets")
    i, j = np.nonzero(active[:, 1:] & active[:, :-1] & (cut[:, 1:] | cut[:, :-1]))
    axes.hlines(j + 1, i, i + 1, colors="#d9730d", lw=2)
    axes.plot([], color="#17466f", label="interface, φ = 0")
    axes.fill([], [], color="#b9d3ea", label="solid, φ < 0")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    bare(axes, "")
    save(figure, "cut_cells")


def sketches():
    layouts()
    cut_cells()


def draw_beam(axes, run, title, **style):
    solid = fxto.result(run).solid().triangulate()
    triangles, ratio = solid.cells.reshape(-1, 4)[:, 1:], solid["C1111/C2222"]
    bare(axes, title)
    axes.set(xlim=(0, 3), ylim=(0, 1))
    return axes.tripcolor(*solid.points.T[:2], triangles, facecolors=ratio, **style)


def paper(runs):
    runs = Path(runs)
    figure, panels = plt.subplots(1, 3, figsize=(10, 2.2), width_ratios=[1, 1, 3])
    for axes, case in zip(panels, ("I", "II"), strict=False):
        axes.imshow(mosaic(microstructures(f"{case}a", 4), 2), cmap="coolwarm")
        axes.set(title=f"Case {case}")
        axes.axis("off")
    draw_beam(panels[2], runs / "start", "The start", cmap=ListedColormap(["0.5"]))
    save(figure, "paper_start")

    figure, rows = plt.subplots(4, 3, figsize=(11, 7), width_ratios=[3, 3, 2], layout="constrained")
    for (*designs, chart), case in zip(rows, CASES, strict=True):
        library = np.load(runs / f"beam_{case}_adam/library.npz")["stiffness"]
        widest = np.exp(np.abs(np.log(library[:, 0, 0] / library[:, 1, 1])).max())
        style = {"cmap": "coolwarm", "norm": LogNorm(1 / widest, widest)}
        for axes, (method, name) in zip(designs, METHODS.items(), strict=True):
            run = runs / f"beam_{case}_{method}"
            colours = draw_beam(axes, run, f"{case}, {name}", **style)
            history = np.genfromtxt(run / "history.csv", delimiter=",", names=True)
            chart.plot(history["iteration"], history["objective"], lw=1, label=name)
        bar = figure.colorbar(colours, ax=axes, shrink=0.7, ticks=[1 / widest, 1, widest])
        bar.set_ticklabels([f"{1 / widest:.2g}", "1", f"{widest:.3g}"])
        bar.minorticks_off()
        chart.set(ylabel="objective", ylim=(0, 1.2))
    rows[0, 2].legend(frameon=False)
    rows[-1, 2].set(xlabel="step")
    save(figure, "paper_beams")


def rendered(surface, **style):
    plotter = pyvista.Plotter(off_screen=True, window_size=(800, 700))
    plotter.add_mesh(surface, smooth_shading=True, split_sharp_edges=True, **style)
    plotter.view_vector((0.35, 0.3, 1), (0, 1, 0))
    plotter.camera.zoom(1.38)
    return plotter.screenshot()


def overview(run):
    envelope = read_envelope(ROOT / "meshes/crank.step")
    envelope = pyvista.PolyData.from_regular_faces(envelope.points, envelope.triangles)
    pores = (scan := tifffile.imread(ROOT / "meshes/crank_scan.tif")) == scan.min()
    solid = fxto.result(run).solid()
    surface = pyvista.read(Path(run) / "part.stl")
    surface["failure_share"] = solid["failure_share"][KDTree(solid.points).query(surface.points)[1]]
    share = (surface["failure_share"] / surface["failure_share"].max()).clip(1e-3)
    colours = {"scalars": np.log10(share), "cmap": "YlOrRd", "show_scalar_bar": False}
    summary = fxto.result(run).summary
    chance = f"{summary['verified']['failure_probability']['value']:.1e}".replace("e-0", "e-")

    figure, panels = plt.subplots(1, 5, figsize=(13, 3.9), width_ratios=[8, 1, 5.5, 1.4, 8])
    figure.subplots_adjust(wspace=0)
    panels[0].imshow(rendered(envelope, color="lightsteelblue"))
    panels[2].imshow(pores[:48].any(axis=0), cmap=ListedColormap(["0.78", "0.1"]))
    panels[4].imshow(rendered(surface, **colours))
    part = f"{summary['mass']:.0f} g, probability of failure {chance}"
    for axes, title in zip(panels[::2], ["STEP envelope", "CT scan of pores", part], strict=True):
        figure.text(axes.get_position().intervalx.mean(), 0.87, title, ha="center", size=13)
    for axes, sign in zip(panels[1::2], "+→", strict=True):
        axes.text(0.5, 0.5, sign, size=28, ha="center", va="center")
    for axes in panels:
        axes.axis("off")
    save(figure, "overview", few_colours=False)


if __name__ == "__main__":
    commands = {"sketches": sketches, "paper": paper, "overview": overview}
    if len(sys.argv) < 2 or sys.argv[1] not in commands:
        sys.exit(__doc__)
    commands[sys.argv[1]](*sys.argv[2:])
