"""The files for people at the end of a run. The numbers are already stored by then."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from fxto.errors import RunError
from fxto.geometry.surface import Surface
from fxto.output.solid import Solid, Swatches, joined, solid_shares, swatches_of
from fxto.output.vtu import write_vtu
from fxto.responses.bands import part_bands
from fxto.responses.singular import bands_of
from fxto.run.finish import Finished
from fxto.runtime.chunks import release_free_memory
from fxto.runtime.collective import any_size, on_root
from fxto.study.outline import Outline, gather_outline
from fxto.study.study import Study
from fxto.verify.fields import Solution

log = logging.getLogger("fxto")


def write_results(folder: Path, run: Finished) -> None:
    """Collective within one group of ranks."""
    study, comm = run.study, run.study.ranks.group
    swatches, zones = write_solid(folder / "solid.vtu", run.solution), _zones(study)
    smooth_at = max(run.frames) if study.problem.design.smooth else None
    frames = {step: _frame(study, phi, step == smooth_at) for step, phi in run.frames.items()}

    shape = run.solution.shape
    bands = part_bands(shape.system) if shape.smooth else bands_of(study.domain, edges_only=True)

    def draw() -> None:
        release_free_memory()
        from fxto.output.pictures import write_pictures  # Matplotlib takes long to load

        write_pictures(folder, run, swatches, zones, {k: v for k, v in frames.items() if v}, bands)

    on_root(comm, draw)


def write_setup(path: Path, study: Study) -> str | None:
    """Draw the supports and loads. Returns the path if that worked. Collective."""
    zones = _zones(study)

    def draw() -> str | None:
        from fxto.output.pictures import write_setup_picture

        return write_setup_picture(path, study.domain, zones)

    return on_root(study.ranks.world, draw)


def _frame(study: Study, level_set: np.ndarray, smooth: bool) -> Outline | Surface | None:
    """On rank 0: a step's shape, in 3D with no more triangles than its small picture needs."""
    if study.subdomain.dim == 2:
        return gather_outline(study, level_set, smooth=smooth)
    comm, surface = study.ranks.group, None
    if outline := gather_outline(study, level_set, comm.size - 1):  # rank 0 has the most to hold
        from fxto.output.pictures import attempt
        from fxto.output.space import sketch

        surface = attempt("a step of the evolution picture", lambda: sketch(outline))
    return (comm.gather(surface) or [None])[-1]


def _zones(study: Study) -> list[Outline]:
    """On rank 0: the most solid that the zones allow, and the least."""
    bounds = study.parametrization.lower, study.parametrization.upper
    return [found for bound in bounds if (found := gather_outline(study, bound))]


def write_solid(path: Path, solution: Solution) -> Swatches | None:
    """Returns, on rank 0, what the pictures need of it. Collective within one group of ranks."""
    comm, swatches = solution.shape.subdomain.comm, []

    def shares() -> Iterator[Solid]:
        for solid in solid_shares(solution):
            swatches.append(swatches_of(solid))
            yield solid

    try:
        write_vtu(comm, path, shares())
    except RunError as error:
        if comm.rank == 0:
            log.warning("could not make solid.vtu: %s", error)
    parts = [part for parts in any_size(comm).gather(swatches) or () for part in parts]
    return joined(parts) if parts else None
