"""The files for people at the end of a run. The numbers are already stored by then."""

import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from fxto.micro.library import read_library
from fxto.micro.two_phase import sample_cells
from fxto.output import charts, plane, space
from fxto.output.report import report_html
from fxto.output.skin import skin
from fxto.output.solid import make_solid, write_vtu
from fxto.problem.materials import TwoPhase
from fxto.problem.problem import Problem
from fxto.run.folder import read_record
from fxto.run.run import Finished
from fxto.runtime.files import write_bytes, write_text
from fxto.xfem.domain import Domain

log = logging.getLogger("fxto")


def attempt[T](what: str, draw: Callable[[], T]) -> T | None:
    """A picture that fails is worth a warning, never the result."""
    try:
        return draw()
    except Exception as error:
        log.warning("could not make %s: %s", what, error)
        return None


def write_results(folder: Path, run: Finished) -> None:
    mesh, level_set, summary = run.design.mesh, run.design.level_set, run.summary
    solid = make_solid(mesh, level_set, run.solution)
    attempt("solid.vtu", lambda: write_vtu(folder / "solid.vtu", solid))

    artist = plane if mesh.dim == 2 else space
    frames = {**run.frames, summary["iterations"]: level_set}
    library = read_library(folder / "library.npz", mesh.dim)
    drawings: dict[str, Callable[[], bytes]] = {
        "design": lambda: artist.design(mesh, level_set, solid),
        "convergence": lambda: charts.convergence(run.history, summary),
        "setup": lambda: artist.setup(run.domain),
        "evolution": lambda: artist.evolution(mesh, frames),
        "histograms": lambda: charts.histograms(run.samples, summary),
        "microstructures": lambda: draw_library(run.domain.problem, mesh.dim, library),
    }
    drawn = {name: attempt(f"the {name} picture", draw) for name, draw in drawings.items()}
    pictures = {name: picture for name, picture in drawn.items() if picture}
    for name in pictures.keys() & {"design", "convergence"}:
        write_bytes(folder / f"{name}.png", pictures[name])
    surface = attempt("the 3D view", lambda: skin(mesh, level_set)) if mesh.dim == 3 else None
    write_text(folder / "report.html", report_html(summary, read_record(folder), pictures, surface))


def write_setup(path: Path, domain: Domain) -> str | None:
    """Draw the supports and loads. Returns the path if that worked."""

    def draw() -> str:
        write_bytes(path, (plane if domain.mesh.dim == 2 else space).setup(domain))
        return str(path)

    return attempt(str(path), draw)


def draw_library(problem: Problem, dim: int, library: np.ndarray) -> bytes:
    material = problem.material
    cells = sample_cells(material, dim, problem.seed, 4) if isinstance(material, TwoPhase) else []
    return charts.microstructures(cells, library)
