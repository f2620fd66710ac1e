"""What `fxto homogenize` writes and prints about a library."""

from pathlib import Path

import numpy as np

from fxto.cli import console
from fxto.micro import scan
from fxto.micro.image_cells import ImageCells
from fxto.micro.library import VOXEL_MODELS, write_library
from fxto.micro.tensors import engineering_constants
from fxto.micro.voxel_library import Microstructure, bounds
from fxto.micro.window_sizes import room, smaller_windows
from fxto.output.pictures import attempt, draw_library
from fxto.output.tables import Rows
from fxto.problem.materials import Scan
from fxto.problem.problem import Problem
from fxto.runtime.files import write_bytes


def describe_library(problem: Problem, library: np.ndarray, file: Path) -> None:
    """Write the library and its picture, and print its constants."""
    dim, picture = 2 if library.shape[1] == 3 else 3, file.with_name(f"{file.stem}.cells.png")
    material = problem.material
    write_library(file, library)
    console.say(f"Wrote {len(library)} tensors to {file}")
    if drawing := attempt(str(picture), lambda: draw_library(problem, dim, library)):
        write_bytes(picture, drawing)
        console.say(f"Sample cells and spread: {picture}")
    if material.model not in VOXEL_MODELS:
        console.table(_constant_rows(library, {}))
        return
    model = VOXEL_MODELS[material.model]
    micro = model.microstructure(material, dim, problem.seed)
    shares = micro.shares(model.cell_cache(material, dim, problem.seed))
    voigt, reuss = bounds(micro.lame, shares.mean(axis=0), dim)
    console.table(_constant_rows(library, {"Reuss": reuss, "Voigt": voigt}))
    if isinstance(material, Scan):
        _describe_scan(material, micro, shares, library)
    else:
        console.table(_share_rows([("phase",), ("soft",), ("stiff",)], shares))


def _constant_rows(library: np.ndarray, limits: dict[str, np.ndarray]) -> Rows:
    """Engineering constants and their spread, with the moduli of tensors that bound them."""
    rows: Rows = [("constant", "mean", "std", "min", "max", *limits)]
    bounding = [engineering_constants(limit) if limit.any() else {} for limit in limits.values()]
    for name, values in engineering_constants(library).items():
        row = [f"{x:.4g}" for x in (values.mean(), values.std(), values.min(), values.max())]
        row += ["" if name.startswith("nu") else f"{x.get(name, 0):.4g}" for x in bounding]
        rows.append((name, *row))
    return rows


def _share_rows(phases: Rows, shares: np.ndarray) -> Rows:
    """A header and a row for each phase, extended by its share of the cells' volume."""
    rows: Rows = [(*phases[0], "share", "min", "max")]
    for phase, values in zip(phases[1:], shares.T, strict=True):
        rows.append((*phase, *(f"{x:.2%}" for x in (values.mean(), values.min(), values.max()))))
    return rows


def _describe_scan(
    material: Scan, micro: Microstructure, shares: np.ndarray, library: np.ndarray
) -> None:
    """The phases, the voxels, and what smaller windows would give."""
    segmentation = scan.segmented(material).segmentation
    thresholds = [f"{x:.15g}" for x in segmentation.thresholds]
    greys = (
        [f"below {thresholds[0]}", *(f"from {x}" for x in thresholds)] if thresholds else ["all"]
    )
    phases: Rows = [("phase", "grey (Otsu)" if segmentation.rule == "otsu" else "grey", "E")]
    for number, (grey, phase) in enumerate(zip(greys, material.phases, strict=True)):
        phases.append((str(number), grey, f"{phase.E:g}"))
    console.table(_share_rows(phases, shares))

    console.say()
    images, unit = scan.open_scan(material), ""
    for image in images:
        console.say(f"{image.path.name}: {' × '.join(map(str, image.shape))} voxels")
    if not material.voxel_size and images[0].voxel_size and images[0].unit:
        material = material.model_copy(update={"voxel_size": images[0].voxel_size})
        unit = f" {images[0].unit}"
    if material.voxel_size:
        console.say(f"A voxel is {_by(material.voxel_size[: len(micro.cells.sides)])}{unit}")
    elif set(micro.cells.sides) != {1}:
        console.say(f"A voxel has the proportions {_by(micro.cells.sides)}")
    if material.window_side:
        console.say(f"The side of a window is {material.window_side:.4g}{unit}")
    console.table(_window_rows(micro, library))


def _by(sides: tuple[float, ...]) -> str:
    return " × ".join(f"{side:.4g}" for side in sides)


def _window_rows(micro: Microstructure, library: np.ndarray) -> Rows:
    """Young's modulus for each size of window. The last row is the library's."""
    cells = micro.cells
    assert isinstance(cells, ImageCells)
    rows: Rows = [("window", "room for", "cells", "fell apart", "mean E", "error", "scatter")]
    for trial in smaller_windows(micro):
        fitting = room(cells, trial.window)
        rows.append(_window_row(str(trial.window), fitting, trial.stiffness, trial.broken))
    fitting = room(cells, cells.window) if cells.window else cells.count
    rows.append(_window_row(str(cells.window or "whole"), fitting, library, broken=0))
    return rows


def _window_row(window: str, fitting: int, stiffness: np.ndarray, broken: int) -> tuple[str, ...]:
    row = [window, str(fitting), str(len(stiffness) + broken), str(broken), "", "", ""]
    if len(stiffness):
        constants = engineering_constants(stiffness)
        moduli = np.array([values for name, values in constants.items() if name.startswith("E")])
        row[4] = f"{moduli.mean():.4g}"
        if len(stiffness) > 1 and fitting > 1:
            # Windows that overlap tell no more than those for which there is room.
            error = moduli.mean(axis=0).std(ddof=1) / np.sqrt(min(len(stiffness), fitting))
            scatter = np.mean(moduli.std(axis=1, ddof=1) / moduli.mean(axis=1))
            row[5:] = f"{error:.2g}", f"{scatter:.1%}"
    return tuple(row)
