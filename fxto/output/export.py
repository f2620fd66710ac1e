"""A run's part as a file for a printer, a CAD program, another solver or ParaView."""

import json
import logging
import shutil
from contextlib import suppress
from pathlib import Path

from fxto.design.stored import open_design
from fxto.errors import InputError, RunError
from fxto.formats.gmsh.process import ask_gmsh
from fxto.formats.gmsh.step_text import STEP_SUFFIXES
from fxto.formats.units import unit_length, unit_name
from fxto.geometry.curved.brep import as_brep
from fxto.geometry.curved.outline import swept
from fxto.mesh.stored import stated_unit
from fxto.output.deck.deck import make_deck
from fxto.output.deck.inp import inp_text
from fxto.output.deck.msh import msh_text
from fxto.output.part import SAME_VOLUME, THICKEN, ExportedPart
from fxto.output.step import step_text
from fxto.output.stl import write_stl
from fxto.output.stored_part import exported_part
from fxto.output.three_mf import write_3mf
from fxto.output.triangles import even_triangles
from fxto.problem.rules import Design
from fxto.problem.toml import load
from fxto.runtime.files import atomic, write_text

log = logging.getLogger("fxto")

_DECKS = {".inp": inp_text, ".msh": msh_text}
_SUFFIXES = (*STEP_SUFFIXES, ".stl", ".3mf", *_DECKS, ".vtu")
_MOST_PATCHES = 8000  # that keep a STEP file under 20 MB


def export_part(
    folder: Path, place: Path, path: Path, mirror: bool, thickness: float | None, fixed_parts: bool
) -> None:
    """`place` is the run's folder, or the one within it that has its newest design."""
    file, suffix = open_design(place), path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError(
            f"{path}: fxto writes .step, .stl, .3mf, .inp, .msh and .vtu; "
            "end the name with one of them"
        )
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it")
    if suffix in (".vtu", *_DECKS) and (mirror or thickness is not None):
        raise InputError(
            f"{path}: --mirror and --thickness are for .step, .stl and .3mf files; leave them out"
        )
    if suffix == ".vtu":
        with (
            (place / "solid.vtu").open("rb") as solid,
            atomic(path) as scratch,
            scratch.open("wb") as copy,
        ):
            shutil.copyfileobj(solid, copy)
        return
    problem = load(folder / "problem.toml")
    part = exported_part(
        folder,
        file,
        problem,
        mirror,
        thickness,
        fixed_parts or suffix in _DECKS,
        suffix not in (".stl", ".3mf"),
    )
    try:
        if suffix in _DECKS:
            deck = make_deck(folder, place, problem, part)
            write_text(path, _DECKS[suffix](deck))
            warnings = deck.warnings
        elif suffix in STEP_SUFFIXES:
            warnings = _write_step(path, part, *_unit(folder))
        else:
            warnings = _write_triangles(path, part, problem.design, *_unit(folder))
    except RunError as error:
        raise RunError(f"{path}: {error}") from None
    for warning in part.warnings + warnings:
        log.warning("%s: %s", path, warning)


def _write_step(path: Path, part: ExportedPart, millimetres: float, doubts: list[str]) -> list[str]:
    """Write the solid only once OpenCASCADE has read it back with the right volume."""
    if part.height is None:
        fit = part.patches(_MOST_PATCHES)
        brep, gap = as_brep(fit.patches, part.quadrics), fit.gap
    else:
        bodies = part.outline()
        brep = swept(bodies, part.height)
        gap = max(side.gap for body in bodies for loop in body for side in loop)
    text = step_text(brep, millimetres)
    volumes = ask_gmsh("weigh", {}, text)["volumes"] / millimetres**3
    change = volumes.sum() / part.volume - 1
    if len(volumes) != len(brep.bodies) or abs(change) > SAME_VOLUME:
        raise RunError(
            f"was not written: read back, it has {len(volumes)} of {len(brep.bodies)} solid(s), "
            f"and its volume is {change:+.1%} off. {THICKEN}"
        )
    write_text(path, text)
    log.info(
        "%s: %d faces, within %.2g of the design, with a volume that differs by %+.2f%%",
        *(path, len(brep.faces), gap, 100 * change),
    )
    return doubts


def _write_triangles(
    path: Path, part: ExportedPart, rules: Design, millimetres: float, doubts: list[str]
) -> list[str]:
    surface, warnings = even_triangles(part, rules), []
    if surface is None:
        surface = part.surface
        warnings.append(f"has uneven triangles, since even ones would cross. {THICKEN}")
    if path.suffix.lower() == ".3mf":
        write_3mf(path, surface, millimetres)
        return warnings + doubts
    write_stl(path, surface)
    if millimetres != 1:
        warnings.append(
            f"its unit is {unit_name(millimetres)!r}, which an STL cannot state, and "
            f"slicers assume mm; scale it by {millimetres:g} there, or export a .3mf file"
        )
    return warnings


def _unit(folder: Path) -> tuple[float, list[str]]:
    """Choose the run's unit of length, in millimetres, and say so if it was in doubt."""
    label, stated = load(folder / "problem.toml").units.length, stated_unit(folder / "mesh.npz")
    with suppress(OSError, ValueError, KeyError, TypeError):  # not every stored mesh has its unit
        record = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        stated = stated or stated_unit(Path(record["problem"]["mesh"]["file"]))
    of_file, of_label = unit_length(stated), unit_length(label)
    if of_file and of_label and of_file != of_label:
        return of_file, [
            f"the CAD file's unit is {stated!r}, but units.length is {label!r}. The CAD file's was "
            "written; if that is wrong, export the CAD file again in the right one"
        ]
    if label and not (of_file or of_label):
        return 1.0, [
            f"units.length is {label!r}, which fxto does not know, so millimetres were written; "
            "set it to µm, mm, cm, m, in or ft"
        ]
    return of_file or of_label or 1.0, []
