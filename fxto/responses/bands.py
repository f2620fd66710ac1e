"""The bands around singular places that a peak stress leaves out of one part."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.nested_facets import interface_edges
from fxto.cutfem.samples import gauss_points
from fxto.mesh.inner_edges import inner_edges
from fxto.mesh.subdomain import Facets
from fxto.physics.model import Model
from fxto.physics.system import System
from fxto.responses.singular import Band, along, band_width, bands_of
from fxto.runtime.chunks import chunks

CORNERS = "the sharp inner corners"
"""The key of their band."""

_UNLIKE = 0.01  # by which the stiffness of a fixed part differs, if its edge is singular
_known: WeakKeyDictionary[Model, list[tuple[Band, Facets | None]]] = WeakKeyDictionary()


def part_bands(system: System[NestedCut]) -> list[Band]:
    """List the bands of the supports' edges and the loads, of corners and of fixed parts.

    They are the same on all ranks. Collective.
    """
    model, bands = system.model, []
    for band, supported in _of_any_part(model):
        if supported is not None:
            own = along(interface_edges(system.cut, supported)[1])
            edges = np.concatenate([band.simplices, *model.subdomain.comm.allgather(own)])
            band = replace(band, simplices=edges)
        bands.append(band)
    return [band for band in bands if band.width and len(band.simplices)]


def _of_any_part(model: Model) -> list[tuple[Band, Facets | None]]:
    """List the bands that no design changes, each with the facets on which one adds edges."""
    if model not in _known:
        domain, width = model.domain, band_width(model.domain)
        corners = inner_edges(domain.mesh.original)
        bands = [
            *bands_of(domain, edges_only=True),
            Band(CORNERS, None, width, along(corners.ends[corners.sharp])),
            Band("the fixed parts", None, width, _faces_of_parts(model)),
        ]
        held = [model.subdomain.facets(domain.mesh, it) for it, _ in domain.supports.selections]
        _known[model] = [(it, None if it.support is None else held[it.support]) for it in bands]
    return _known[model]


def share_left_out(system: System[NestedCut], bands: list[Band]) -> float:
    """Measure the share of the held solid that lies in the bands, in the case with most."""
    cut, subdomain = system.cut, system.model.subdomain
    held = ~system.loose & subdomain.owns[cut.cell]
    cells, reach = np.unique(cut.cell[held]), 2 * float(subdomain.cell_size.max(initial=0))
    centres = subdomain.points[subdomain.cells[cells]].mean(axis=1)
    near = np.zeros(len(cells), dtype=bool)
    for band in bands:
        near |= band.clearance(centres, reach) < reach / 2

    def within(subcells: np.ndarray) -> np.ndarray:
        points, shares = gauss_points(cut, subcells)
        places = points.values(system.space, system.space.points)
        volumes = shares * subdomain.cell_volume[cut.cell[points.piece]] * held[points.piece]
        inside = np.reshape([it.clearance(places, reach) < 0 for it in bands], (-1, len(places)))
        acting = [[band.acts_in(case) for band in bands] for case in system.model.cases]
        return np.array([volumes @ inside[np.array(it, dtype=bool)].any(axis=0) for it in acting])

    left_out = np.zeros(len(system.model.cases))
    for subcells in chunks(cut.subcells_of(cells[near])[1]):
        left_out += within(subcells)
    whole = cut.fraction[held] @ subdomain.cell_volume[cut.cell[held]]
    return float(
        subdomain.comm.allreduce(left_out).max() / (subdomain.comm.allreduce(whole) or 1.0)
    )


def _faces_of_parts(model: Model) -> np.ndarray:
    """Find the simplices between designed cells and those of another stiffness. Collective."""
    subdomain, layout = model.subdomain, model.materials.mean()
    unlike = np.abs(layout.stiffness - layout.stiffness[0]).max(axis=(1, 2))
    unlike = (unlike > _UNLIKE * layout.stiffness[0].max())[layout.entry]
    pairs, designed = subdomain.interior.cells, model.materials.part < 0
    between = unlike[pairs].any(axis=1) & designed[pairs].any(axis=1) & subdomain.owns[pairs[:, 0]]
    vertices = subdomain.interior.order(between)[:, 0, subdomain.reference.facets[0]]
    corners = subdomain.points[subdomain.cells[pairs[between, :1], vertices]]
    if corners.shape[1] > subdomain.dim:
        corners = corners[:, [[0, 1, 3], [0, 3, 2]]].reshape(-1, 3, 3)
    return np.concatenate(subdomain.comm.allgather(corners))
