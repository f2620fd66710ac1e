"""The same problem on cells twice the size, whose result is the start on the finer grid."""

from fxto.mesh.grid import Grid
from fxto.mesh.mesh import Mesh
from fxto.problem.problem import Problem
from fxto.problem.structure import Region
from fxto.study.defaults import default_thickness


def coarser(problem: Problem, mesh: Mesh) -> Problem:
    """`problem` has its defaults, and `mesh` is its box or grid."""
    assert mesh.excerpt and mesh.spacing is not None
    if isinstance(mesh, Grid):
        table = problem.mesh.model_copy(update={"grid": 2 * mesh.lattice.spacing})
    else:
        cells = tuple(max(round((nodes - 1) / 2), 1) for nodes in mesh.excerpt.sites.shape)
        table = type(problem.mesh)(box=mesh.bounds[1].tolist(), cells=cells)
    thickness = problem.design.min_thickness or 0.0
    if thickness:
        thickness = max(thickness, 2 * default_thickness(problem, mesh))
    design = problem.design.model_copy(update={"min_thickness": thickness, "filter_radius": None})
    grids = (problem.optimizer.coarse_grids or 1) - 1
    optimizer = problem.optimizer.model_copy(update={"coarse_grids": grids})
    tables: dict[str, object] = {"mesh": table, "design": design, "optimizer": optimizer}
    for name in ("support", "load") if problem.snaps else ("support",):
        tables[name] = tuple(
            item.model_copy(update={"where": item.where and _widened(item.where, mesh)})
            for item in getattr(problem, name)
        )
    return problem.model_copy(update=tables)


def _widened(region: Region, mesh: Mesh) -> Region:
    """A box that holds the midpoint of a fine facet must hold that of a coarse one too."""
    assert mesh.spacing is not None
    if region.union:
        return region.model_copy(update={"union": tuple(_widened(r, mesh) for r in region.union)})
    spans = {}
    for name, size in zip("xyz", mesh.spacing.tolist(), strict=False):
        low, high = getattr(region, name) or (0, 0)
        if 0 < high - low < 2 * size:
            spans[name] = ((low + high) / 2 - 1.01 * size, (low + high) / 2 + 1.01 * size)
    return region.model_copy(update=spans)
