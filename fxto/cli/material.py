"""What `fxto homogenize` writes and prints about a library."""

import math
from contextlib import suppress
from pathlib import Path

import numpy as np
from mpi4py import MPI

from fxto.cli import console
from fxto.errors import InputError
from fxto.micro.expansion import library_expansion
from fxto.micro.image_cells import ImageCells
from fxto.micro.library import VOXEL_MODELS, write_library
from fxto.micro.phases import phase_forms
from fxto.micro.segmented import segmented
from fxto.micro.specimen import open_scan
from fxto.micro.tensors import engineering_constants
from fxto.micro.voxel_library import Microstructure, bounds
from fxto.micro.window_sizes import Modulus, mean_modulus, room, smaller_windows
from fxto.output.pictures import attempt, draw_library
from fxto.output.segmentation import draw_segmentation
from fxto.output.tables import Rows
from fxto.problem.materials import Scan
from fxto.problem.problem import Problem
from fxto.runtime.files import write_bytes
from fxto.runtime.remarks import collecting_remarks
from fxto.study.defaults import with_plane
from fxto.study.meshing import load_mesh

_ROUNDING = 1e-6  # cells that are all alike have no error to hide it in


def describe_library(problem: Problem, library: np.ndarray, file: Path) -> None:
    """Write the library and its picture, and print its constants."""
    dim, picture = 2 if library.shape[1] == 3 else 3, file.with_name(f"{file.stem}.cells.png")
    material = problem.material
    if dim == 2 and problem.mesh.file:  # a deck may say which plane it is for
        with collecting_remarks():
            material = with_plane(problem, load_mesh(problem, MPI.COMM_SELF)).material
    strains = None
    with suppress(InputError):  # a material need not have an expansion
        strains = library_expansion(problem.material, problem.seed, library)
    write_library(file, library, strains, phase_forms(material, dim, problem.seed, MPI.COMM_SELF))
    console.say(f"Wrote {len(library)} tensors to {file}")
    if drawing := attempt(str(picture), lambda: draw_library(problem, dim, library)):
        write_bytes(picture, drawing)
        console.say(f"Sample cells and spread: {picture}")
    if isinstance(material, Scan):
        _draw_scan(material, file.with_name(f"{file.stem}.scan.png"))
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


def _share_rows(phases: Rows, shares: np.ndarray, name: str = "share") -> Rows:
    """A header and a row for each phase, extended by its share of the cells' volume."""
    rows: Rows = [(*phases[0], name, "min", "max")]
    for phase, values in zip(phases[1:], shares.T, strict=True):
        rows.append((*phase, *(f"{x:.2%}" for x in (values.mean(), values.min(), values.max()))))
    return rows


def _draw_scan(material: Scan, picture: Path) -> None:
    if drawing := attempt(str(picture), lambda: draw_segmentation(material)):
        write_bytes(picture, drawing)
        console.say(f"The scan and its phases: {picture}")


def _describe_scan(
    material: Scan, micro: Microstructure, shares: np.ndarray, library: np.ndarray
) -> None:
    """The phases, the voxels, and what smaller windows would give."""
    found = segmented(material)
    segmentation = found.segmentation
    thresholds = [f"{x:.15g}" for x in segmentation.thresholds]
    greys = (
        [f"below {thresholds[0]}", *(f"from {x}" for x in thresholds)] if thresholds else ["all"]
    )
    phases: Rows = [
        ("phase", "grey (Otsu)" if segmentation.rule == "otsu" else "grey", "E", "in the scan")
    ]
    for number, (grey, phase) in enumerate(zip(greys, material.phases, strict=True)):
        phases.append((str(number), grey, f"{phase.E:g}", f"{segmentation.shares[number]:.2%}"))
    console.table(_share_rows(phases, shares, "in the cells"))

    console.say()
    images, unit = open_scan(material), ""
    for image, part in zip(images, found.specimens, strict=True):
        kept = image.cropped(part.box).shape
        crop = f", cropped to {' × '.join(map(str, kept))}" if kept != image.shape else ""
        mask = f", of which the mask keeps {part.mask.blocks.mean():.0%}" if part.mask else ""
        console.say(f"{image.path.name}: {' × '.join(map(str, image.shape))} voxels{crop}{mask}")
    if not material.voxel_size and images[0].voxel_size and images[0].unit:
        material = material.model_copy(update={"voxel_size": images[0].voxel_size})
        unit = f" {images[0].unit}"
    if material.voxel_size:
        console.say(f"A voxel is {_by(material.voxel_size[: len(micro.cells.sides)])}{unit}")
    elif set(micro.cells.sides) != {1}:
        console.say(f"A voxel has the proportions {_by(micro.cells.sides)}")
    if material.window_side:
        console.say(f"The side of a window is {material.window_side:.4g}{unit}")
    _describe_windows(micro, library)


def _by(sides: tuple[float, ...]) -> str:
    return " × ".join(f"{side:.4g}" for side in sides)


def _describe_windows(micro: Microstructure, library: np.ndarray) -> None:
    """Young's modulus for each size of window, and whether it has settled at the library's."""
    cells = micro.cells
    assert isinstance(cells, ImageCells)
    sizes = [
        (str(t.window), room(cells, t.window), t.stiffness, t.broken)
        for t in smaller_windows(micro)
    ]
    own = room(cells, cells.window) if cells.window else cells.count
    sizes.append((str(cells.window or "whole"), own, library, 0))
    rows: Rows = [("window", "room for", "cells", "fell apart", "mean E", "error", "scatter")]
    moduli = []
    for window, fitting, stiffness, broken in sizes:
        moduli.append(found := mean_modulus(stiffness, fitting) if len(stiffness) else None)
        counts = map(str, (fitting, len(stiffness) + broken, broken))
        rows.append((window, *counts, *_modulus_columns(found)))
    console.table(rows)
    console.say()
    _judge_window(moduli[-2] if len(moduli) > 1 else None, moduli[-1])


def _modulus_columns(found: Modulus | None) -> tuple[str, str, str]:
    if found is None or found.error is None:
        return f"{found.mean:.4g}" if found else "", "", ""
    return f"{found.mean:.4g}", f"{found.error:.2g}", f"{found.scatter:.1%}"


def _judge_window(half: Modulus | None, whole: Modulus | None) -> None:
    """Two means agree if they differ by less than twice the standard error of their difference."""
    if half is None or whole is None or half.error is None or whole.error is None:
        console.say(
            "Whether the window is large enough cannot be told: that takes two cells or more, "
            "with room for them, at its side and at half of it."
        )
        return
    change = abs(half.mean / whole.mean - 1)
    allowed = 2 * math.hypot(half.error, whole.error) / whole.mean
    facts = f"halving it changes the mean E by {change:.2%}, and sampling by up to {allowed:.2%}"
    if change <= max(allowed, _ROUNDING):
        console.say(f"The window passes: {facts}.")
    else:
        console.say(f"The window does not pass: {facts}.")
        console.warn(
            f"material.window: the mean E has not settled, since {facts}; raise `window`, unless "
            "an error of that size is acceptable"
        )
