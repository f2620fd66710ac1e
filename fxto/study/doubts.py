"""What refining the cells cannot reveal: faults of the model that it has on every mesh."""

import numpy as np
from scipy.spatial import KDTree

from fxto.mesh.coarseness import NARROW_GAP, THIN_WALL, narrow_places
from fxto.mesh.cover import cover_boundary, cover_cells
from fxto.mesh.flaws import mesh_flaws, place
from fxto.mesh.grid import Grid
from fxto.mesh.regions import is_surface
from fxto.problem.structure import Region
from fxto.responses.bends import bends_of
from fxto.responses.doubt import Doubt
from fxto.study.cautions import locking
from fxto.study.study import Study

_FILM = 0.25  # of the finest cell: a thinner wall locks so hard that it seems to have settled
_FEW_HOLLOWS = 1e-3  # of the solid: round notches and bores that take less leave its stiffness
_WRINKLING = 0.85  # of the shear modulus: the von Mises stress of a compression that equals it
_TIP = 0.25  # if fewer of the thin places are so, they are the tip of a wedge


def too_stiff(study: Study, level_set: np.ndarray, volume: float, halvings: int) -> list[Doubt]:
    """List why even the finest mesh may be far too stiff. Collective.

    φ is at the local nodes, and `volume` is the solid's.
    """
    mesh, doubts = study.domain.mesh, []
    if locking(study.model.materials.stiffness):
        cause = "first-order cells lock in a nearly incompressible material"
        doubts.append(Doubt(cause, "material", "keep Poisson's ratios at 0.46 or less"))
    if not isinstance(mesh, Grid):
        return doubts
    h, finer = mesh.lattice.spacing, 2**halvings

    def in_solid(widths: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not len(widths):
            return widths, places
        tree = KDTree(study.subdomain.points[level_set < 0])
        near = np.isfinite(tree.query(places * h, distance_upper_bound=h)[0])
        near = study.subdomain.comm.allreduce(near.astype(int)) > 0
        return widths[near], places[near]

    (walls, at_walls), (gaps, at_gaps) = (in_solid(*found) for found in narrow_places(mesh))
    bends = bends_of(mesh)
    if halvings and bends.hollow < _FEW_HOLLOWS * volume:  # submodels resolve their stress
        apart = bends.radius_at(at_gaps * h, gaps * h / 2) > gaps * h
        gaps, at_gaps = gaps[apart], at_gaps[apart]
    films = walls * finer < _FILM
    for what, widths, places, is_unresolved, needed in (
        ("a wall", walls, at_walls, films.sum() > _TIP * len(films), THIN_WALL),
        ("a gap, bore or notch", gaps, at_gaps, (gaps * finer < NARROW_GAP).any(), NARROW_GAP),
    ):
        if is_unresolved:
            width, where = widths.min() * h, place(places[widths.argmin()] * h)
            cause = f"even the finest cells do not resolve {what} of {width:.3g} at {where}"
            mend = f"lower it to {width * finer / needed:.2g}, or give mesh.size in its place"
            doubts.append(Doubt(cause, "mesh.grid", mend))
    return doubts


def overstrained(study: Study, factor: float, peak: float) -> list[Doubt]:
    """Doubt a least buckling factor at which the peak stress would be near the shear modulus.

    Linear theory then has modes of any shortness at that place, which no mesh resolves.
    """
    shear_modulus = np.linalg.eigvalsh(study.library.mean(axis=0))[0]
    if factor * peak < _WRINKLING * shear_modulus:
        return []
    cause = (
        f"at {factor:.3g} times the loads the peak stress is {factor * peak / shear_modulus:.0%} "
        "of the shear modulus, where the part may wrinkle and linear theory does not hold"
    )
    return [Doubt(cause, "constraint", "add one on the peak_stress", side=-1)]


def misread(study: Study) -> tuple[list[Doubt], list[Doubt]]:
    """List where the model is another than the one stated: in its masses, and in anything else."""
    mesh, problem = study.domain.mesh, study.problem
    of_mass, others = list[Doubt](), list[Doubt]()
    if isinstance(mesh, Grid) and mesh_flaws(mesh):
        of_mass.append(
            Doubt("the CAD surface passes through itself", "mesh.file", "unite what overlaps")
        )
    if not problem.snaps:
        return of_mass, others

    def is_cut(region: Region, key: str, on_facets: bool) -> bool:
        cover = (
            cover_boundary(mesh, region, key, False)[0]
            if on_facets
            else cover_cells(mesh, region, key, False)
        )
        return mesh.anywhere(cover.partial)

    regions = [(f"part.{i}", it.where, False) for i, it in enumerate(problem.part)]
    regions += [
        (f"load.{i}", it.where, not it.on_body) for i, it in enumerate(problem.load) if it.where
    ]
    regions += [
        (f"support.{i}", it.where, True) for i, it in enumerate(problem.support) if not it.symmetry
    ]
    regions += [
        (named.key, where, is_surface(mesh, where, named.key))
        for named in study.quantities
        if (where := named.quantity.where)
    ]
    for key, region, on_facets in regions:
        if is_cut(region, key, on_facets):
            cause = f"{key} takes whole cells, as in earlier releases, and not its stated bounds"
            doubt = Doubt(cause, "solver.snap_regions", "set it to false")
            (of_mass if key.startswith("part") else others).append(doubt)
    return of_mass, others
