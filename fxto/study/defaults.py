"""The defaults that depend on the mesh. A run stores them as if the user had given them."""

import math

import numpy as np

from fxto.design.thickness import FILTER_PER_THICKNESS, LARGEST_FILTER, filter_reach
from fxto.errors import InputError
from fxto.mesh.mesh import Mesh
from fxto.problem.base import Table
from fxto.problem.goals import OF_STRENGTH
from fxto.problem.materials import Scan
from fxto.problem.problem import Problem
from fxto.problem.rules import Design
from fxto.responses.registry import is_of_shape

_THICKNESS = {2: 0.0, 3: 1.5}  # cells; in 3D the mesh takes thinner walls for stiffer than they are
_RADIUS_PER_CELL_ACROSS, _LEAST_RADIUS = 0.06, 1.6  # two wider passes would blur a coarse 2D design
# Cells, where the loop analyses the smooth part. Every ripple of a surface raises an extreme.
_RADIUS_FOR_PART = {False: 2.0, True: 2.4}
_EVEN = 0.7  # of the typical size: a mesh with smaller cells is uneven
_EXTREMES = (*OF_STRENGTH, "buckling", "frequency")
_LARGEST_RADIUS = 12  # cells
_THICKEST = (3.0, 30.0)  # cells: the range of a greatest thickness
_NUCLEATION = 80  # steps
_FEWEST_COARSE_CELLS = 12_000  # a grid with fewer would lose members that the fine one can hold
_FEWEST_IF_COSTLY = 8_000
_STEPS_ON_EACH_GRID = 120
_NOISE = 0.15  # of a gradient; the mean material's then errs by about the square of that
_IN_TAIL, _MOST_SAMPLES = 50, 10_000
_THRIFTY, _THRIFTY_CHECK = {"iterations": 200, "samples": 2}, {"samples": 100}
_THRIFTY_END = {"final_samples": 4}


def with_defaults(problem: Problem, mesh: Mesh) -> Problem:
    """Give a value to each key whose default depends on the mesh, or on the release."""
    problem = with_plane(problem, mesh)
    design, optimizer = problem.design, problem.optimizer
    thickness, nucleation, grids = design.min_thickness, design.nucleation, optimizer.coarse_grids
    if thickness is None:
        thickness = default_thickness(problem, mesh)
    if nucleation is None:
        seeded = design.holes or design.void or design.start
        has_mass = bool(problem.mass or (mesh.dim == 2 and (problem.part or design.keep_solid)))
        has_mass = has_mass and problem.uses("frequency") and not problem.inertia_relief
        is_forced = problem.moves_supports or any(it.temperature is None for it in problem.load)
        nucleation = _NUCLEATION if (is_forced or has_mass) and not seeded else 0
    if grids is None:
        pays = nucleation and mesh.excerpt and mesh.dim == 3
        pays = pays and not (design.start or design.max_thickness)
        fewest = _FEWEST_IF_COSTLY if _is_costly(problem, mesh.dim) else _FEWEST_COARSE_CELLS
        grids = max(int(np.log2(mesh.cell_count / fewest) / 3), 0) if pays else 0
    elif grids and not mesh.excerpt:
        raise InputError("optimizer.coarse_grids: needs a box of cells or mesh.grid; remove it")
    _check_thickness(thickness, design.filter_radius, mesh)
    _check_max_thickness(design.max_thickness, mesh)
    optimizer, verify = optimizer.model_copy(update={"coarse_grids": grids}), problem.verify
    if optimizer.noise is None:
        is_open = mesh.dim == 3 and not {"samples", "final_samples"} & optimizer.model_fields_set
        optimizer = optimizer.model_copy(update={"noise": _NOISE * is_open})
    if grids:
        optimizer = _unless_given(optimizer, {"iterations": _STEPS_ON_EACH_GRID})
    if _is_costly(problem, mesh.dim):
        optimizer, verify = (
            _unless_given(optimizer, _THRIFTY),
            _unless_given(verify, _THRIFTY_CHECK),
        )
        if optimizer.design_for == "scatter":
            optimizer = _unless_given(optimizer, _THRIFTY_END)
    if mesh.dim == 2:
        verify = _unless_given(verify, {"samples": _samples_for_tails(problem)})
    design = design.model_copy(update={"min_thickness": thickness, "nucleation": nucleation})
    design = _with_surface(design, mesh)
    stated = problem.model_copy(update={"design": design})
    is_open = design.filter_radius is None and design.filter_passes is None
    if is_open and analyses_part(stated, mesh):
        radius = _radius_for_part(stated, mesh)
        design = design.model_copy(update={"filter_radius": radius, "filter_passes": 2})
    if design.filter_passes is None:  # every ripple of a surface raises the stress
        smooth = problem.needs_strength and design.filter_radius is None
        design = design.model_copy(update={"filter_passes": 2 if smooth else 1})
    narrower = round(_RADIUS_PER_CELL_ACROSS * mesh.cell_count**0.5, 1)
    is_free = (
        design.filter_passes == mesh.dim == 2 and design.filter_radius is None and not thickness
    )
    if is_free and narrower < float(filter_reach(design, 2, np.ones(()))):
        design = design.model_copy(update={"filter_radius": max(narrower, _LEAST_RADIUS)})
    solver = problem.solver.model_copy(update={"snap_regions": problem.snaps})
    material = problem.material
    if isinstance(material, Scan) and material.tile_size is None:
        material = material.model_copy(update={"tile_size": material.window_side})
    return problem.model_copy(
        update={
            "design": design,
            "optimizer": optimizer,
            "material": material,
            "verify": verify,
            "solver": solver,
        }
    )


def analyses_part(problem: Problem, mesh: Mesh) -> bool:
    """Tell whether the loop works on the smooth part. The problem has its defaults.

    A start from a pattern of holes must lose most of its members, which `Thinness` would prevent.
    On the facets, a greatest thickness would be met by pinholes, which rounding then fills.
    The aggregated `stress` has a gradient only with first-order elements.
    """
    design = problem.design
    limits_state = not all(is_of_shape(limit.response) for limit in problem.constraint)
    return bool(
        (limits_state or design.max_thickness or any(map(problem.uses, _EXTREMES)))
        and design.smooth
        and (design.nucleation or design.start)
        and not (design.overhang or problem.optimizer.penalty or problem.uses("stress"))
        and _filter_holds_thickness(design, mesh)
    )


def _radius_for_thickness(design: Design, mesh: Mesh) -> float:
    """Give the filter's radius that the least thickness needs, in typical cells."""
    return FILTER_PER_THICKNESS * (design.min_thickness or 0) / mesh.typical_size


def _filter_holds_thickness(design: Design, mesh: Mesh) -> bool:
    """`Thinness` needs two wide passes for a `min_thickness`. With less, a core must see to it."""
    needed = _radius_for_thickness(design, mesh)
    if design.filter_radius is None:
        return not needed or (design.filter_passes != 1 and needed <= LARGEST_FILTER)
    return not needed or (design.filter_passes == 2 and needed <= design.filter_radius)


def _radius_for_part(problem: Problem, mesh: Mesh) -> float | None:
    """In cells. None has it follow the thickness as a length, which uneven cells need."""
    needed = _radius_for_thickness(problem.design, mesh)
    if needed and mesh.anywhere(mesh.node_size < _EVEN * mesh.typical_size):
        return None
    return max(
        _RADIUS_FOR_PART[any(map(problem.uses, _EXTREMES))], math.floor(100 * needed + 1) / 100
    )


def _with_surface(design: Design, mesh: Mesh) -> Design:
    """The pointed roofs that an overhang rule asks for must not be rounded."""
    smooth = design.is_smooth(mesh.cell_count)
    radius = design.min_radius
    if radius is None and smooth:
        radius = 0.0 if design.overhang else float(f"{mesh.typical_size:.9g}")
    elif radius and radius > _LARGEST_RADIUS * mesh.typical_size:
        raise InputError(
            f"design.min_radius: {radius:g} is {radius / mesh.typical_size:.0f} cells, and at most "
            f"{_LARGEST_RADIUS} can be held; give it in the mesh's own unit, or use larger cells"
        )
    return design.model_copy(update={"smooth": smooth, "min_radius": radius})


def with_plane(problem: Problem, mesh: Mesh) -> Problem:
    """Set `material.plane` as the types of a deck's elements say, unless the problem states it."""
    if mesh.notes.plane is None or "plane" in problem.material.model_fields_set:
        return problem
    material = problem.material.model_copy(update={"plane": mesh.notes.plane})
    return problem.model_copy(update={"material": material})


def _is_costly(problem: Problem, dim: int) -> bool:
    """Extremes take several solves for each case and sample. Only a tail needs many samples."""
    goals = (*problem.objective.values(), *problem.constraint)
    extremes = any(map(problem.uses, _EXTREMES))
    return dim == 3 and extremes and all(goal.statistic == "mean" for goal in goals)


def _samples_for_tails(problem: Problem) -> int:
    """A peak scatters so widely that its quantile needs many samples beyond it to size a part."""
    levels = [c.level for c in problem.constraint if c.response == "peak_stress" and c.level]
    needed = round(_IN_TAIL / (1 - max(levels, default=0)))
    return max(problem.verify.samples, min(needed, _MOST_SAMPLES))


def _unless_given[T: Table](table: T, defaults: dict[str, int]) -> T:
    unset = defaults.keys() - table.model_fields_set
    return table.model_copy(update={key: defaults[key] for key in unset})


def default_thickness(problem: Problem, mesh: Mesh) -> float:
    """A filter that the user has chosen can give no more than its radius."""
    cells, radius = _THICKNESS[mesh.dim], problem.design.filter_radius
    if radius is not None and radius < cells:
        cells = radius * (radius > 1)
    return float(f"{cells * mesh.typical_size:.9g}")


def _check_thickness(thickness: float, filter_radius: float | None, mesh: Mesh) -> None:
    cells = thickness / mesh.typical_size
    if cells > LARGEST_FILTER:
        raise InputError(
            f"design.min_thickness: {thickness:g} is {cells:.0f} cells, and at most "
            f"{LARGEST_FILTER:g} can be held; give it in the mesh's own unit, or use larger cells"
        )
    if filter_radius is not None and filter_radius < cells * (1 - 1e-6):
        raise InputError(
            f"design.filter_radius: is below design.min_thickness, which is {cells:.3g} cells; "
            "raise it to that, or remove it"
        )


def _check_max_thickness(thickness: float | None, mesh: Mesh) -> None:
    cells = (thickness or 0.0) / mesh.typical_size
    if thickness and not _THICKEST[0] - 1e-6 < cells < _THICKEST[1]:
        raise InputError(
            f"design.max_thickness: {thickness:g} is {cells:.3g} cells, and {_THICKEST[0]:g} to "
            f"{_THICKEST[1]:g} can be held; give it in the mesh's own unit, or use other cells"
        )
