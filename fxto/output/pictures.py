"""The pictures of a run, and its report. Rank 0 makes them."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fxto.micro.library import cell_pictures
from fxto.output import charts, plane
from fxto.output.failure_charts import load_curve, probability_plot
from fxto.output.markers import (
    Colouring,
    by_failure,
    by_mode,
    by_thickness,
    colouring,
    is_varied,
    upright,
)
from fxto.output.report import report_html
from fxto.output.scene import scene_html
from fxto.output.solid import Swatches
from fxto.output.space import Studio
from fxto.output.tables import labelled
from fxto.physics.domain import Domain
from fxto.problem.problem import Problem
from fxto.responses.singular import Band
from fxto.run.finish import Finished
from fxto.run.folder import read_record
from fxto.runtime.files import write_bytes, write_text
from fxto.study.outline import Outline

log = logging.getLogger("fxto")


def attempt[T](what: str, draw: Callable[[], T]) -> T | None:
    """A picture that fails is worth a warning, never the result."""
    try:
        return draw()
    except Exception as error:
        log.warning("could not make %s: %s", what, error)
        return None


def write_pictures(
    folder: Path,
    run: Finished,
    swatches: Swatches | None,
    zones: list[Outline],
    frames: Mapping[int, Any],
    bands: list[Band],
) -> None:
    """The `frames` are outlines in 2D, of which the last is the result, and surfaces in 3D."""
    domain, summary, part = run.study.domain, run.summary, run.part
    dim, wanted = domain.mesh.dim, domain.problem.design.min_thickness or 0.0
    studio, library = Studio(upright(domain)), run.study.library
    thickness = labelled("thickness", summary["units"]["length"])
    artist = plane if dim == 2 else studio

    def field(colours: Colouring) -> bytes | None:
        if dim == 2:
            return plane.field(frames[max(frames)], colours)
        return studio.field(part.surface, colours) if part else None

    scattering = {name: it for name, it in run.samples.items() if name not in summary["failure"]}
    drawings: dict[str, Callable[[], bytes | None]] = {
        "design": lambda: studio.design(part.surface) if part else None,
        "material" if dim == 3 else "design": lambda: (
            field(colouring(swatches)) if swatches and (dim == 2 or is_varied(swatches)) else None
        ),
        "thickness": lambda: field(by_thickness(part, wanted, thickness)) if part else None,
        "convergence": lambda: charts.convergence(run.history, summary),
        "setup": lambda: artist.setup(domain, *zones),
        "evolution": lambda: artist.evolution(frames),
        "histograms": lambda: (
            charts.histograms(scattering, summary) if summary["samples"] > 1 else None
        ),
        "microstructures": lambda: (
            draw_library(domain.problem, dim, library) if len(library) > 1 else None
        ),
    }
    for name, colours in _modes(summary, swatches).items() if swatches else ():
        drawings[name] = partial(field, colours)
    if swatches and len(swatches.places) and summary["failure"]:
        drawings["failure map"] = partial(field, by_failure(swatches))
    for name in summary["failure"]:
        drawings[f"failure curve of {name}"] = partial(load_curve, summary, name)
    for it in (it for it in domain.populations if it.fit and summary["failure"]):
        drawings[f"failure law of {it.key}"] = partial(probability_plot, summary, it)
    with studio:
        drawn = {name: attempt(f"the {name} picture", draw) for name, draw in drawings.items()}
    pictures = {name: picture for name, picture in drawn.items() if picture}
    for name in pictures.keys() & {"design", "convergence"}:
        write_bytes(folder / f"{name}.png", pictures[name])
    scene = None
    if part and swatches and len(swatches.places):
        scene = attempt(
            "the view", partial(scene_html, domain, summary, part.surface, swatches, bands)
        )
    write_text(folder / "report.html", report_html(summary, read_record(folder), pictures, scene))


def _modes(summary: Mapping[str, Any], swatches: Swatches) -> dict[str, Colouring]:
    """By the picture's name."""
    found = {}
    if len(swatches.places):
        if "buckling_mode" in swatches.fields:
            factor, name = min(
                (c["buckling"], n) for n, c in summary["cases"].items() if c["buckling"]
            )
            title = f"motion in buckling, {name}, at {factor:.3g} times the load"
            found["mode buckling"] = by_mode(swatches, "buckling", title)
        if "frequency_mode" in swatches.fields:
            found["mode frequency"] = by_mode(swatches, "frequency", "motion in vibration")
    return found


def write_setup_picture(path: Path, domain: Domain, zones: list[Outline]) -> str | None:
    """Returns the path if that worked."""

    def draw() -> str:
        with Studio(upright(domain)) as studio:
            write_bytes(path, (plane if domain.mesh.dim == 2 else studio).setup(domain, *zones))
        return str(path)

    return attempt(str(path), draw)


def write_progress_picture(path: Path, domain: Domain, step: int, outline: Outline) -> bool:
    """Returns whether that worked."""

    def draw() -> bool:
        with Studio(upright(domain)) as studio:
            write_bytes(path, (plane if outline.mesh.dim == 2 else studio).progress(step, outline))
        return True

    return bool(attempt(str(path), draw))


def draw_library(problem: Problem, dim: int, library: np.ndarray) -> bytes:
    return charts.microstructures(cell_pictures(problem.material, dim, problem.seed, 4), library)
