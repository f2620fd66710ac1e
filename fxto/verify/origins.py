"""Where in a part its failures would start."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from fxto.responses.adjoint import Analysis
from fxto.responses.equilibria import Equilibrium
from fxto.responses.failure import Failure
from fxto.responses.flaw_count import log_sum
from fxto.study.failure_odds import Exposure
from fxto.study.study import Study


@dataclass(frozen=True)
class Origins:
    """Where failures start, with the mean material."""

    exposure: Exposure
    shares: np.ndarray  # (local nodes,): of all failures, in a cell beside each
    place: list[float] | None  # of the likeliest start
    beside: dict[str, float]  # by band: the share within a cell of its edge


def origins_of(study: Study, analysis: Analysis, mean: list[Equilibrium]) -> dict[str, Origins]:
    """Find those of each response that is a probability of failure. Collective."""
    return {name: _origins(it, analysis, mean) for name, it in study.failures.items()}


def _origins(failure: Failure, analysis: Analysis, mean: list[Equilibrium]) -> Origins:
    fields, weights = failure.driving_stresses(analysis, mean)
    solid, subdomain = fields[0].solid, analysis.system.model.subdomain
    simplices, places = solid.tessellation.simplices, solid.tessellation.places
    total = log_sum(np.array([failure.flaws.log_count(it.spectrum) for it in fields]), weights)
    at_corners = np.zeros(len(places))
    for field, weight in zip(fields, weights, strict=True):
        shares = weight * failure.flaws.shares(field.spectrum, float(total))
        means, _ = field.binning.derivatives(solid.measures, shares)
        for corners, density, measure in zip(simplices, means, solid.measures, strict=True):
            each = (density * measure / corners.shape[1]).repeat(corners.shape[1])
            at_corners += np.bincount(corners.ravel(), each, len(places))
    cell, count = solid.tessellation.cell, len(subdomain.points)
    by_cell, vertices = (
        np.bincount(cell, at_corners, len(subdomain.cells)),
        subdomain.cells.shape[1],
    )
    at_nodes = np.bincount(subdomain.cells.ravel(), by_cell.repeat(vertices), count) / vertices
    at_corners *= subdomain.owns[cell]

    own = np.flatnonzero(cell == np.argmax(by_cell * subdomain.owns))
    best = (
        at_corners[own].sum(),
        np.average(places[own], 0, at_corners[own] + 1e-300).tolist() if len(own) else [],
    )
    likeliest = max(subdomain.comm.allgather(best))
    beside: dict[str, float] = {}
    for band in solid.bands:
        # A design may have left some of the band, as by a notch in a corner.
        inside = places[band.clearance(places, solid.reach) < -band.width / 2]
        tree = KDTree(np.concatenate(subdomain.comm.allgather(inside)))
        near = np.isfinite(tree.query(places, distance_upper_bound=band.width + solid.reach)[0])
        beside[band.key] = max(
            beside.get(band.key, 0), subdomain.comm.allreduce(float(at_corners @ near))
        )
    exposure = Exposure(failure, [it.spectrum for it in fields], weights)
    shares = subdomain.halo.extend(at_nodes[: subdomain.owned_nodes])
    return Origins(exposure, shares, likeliest[1] if likeliest[0] else None, beside)
