"""A design as a smooth solid, with second-order elements on cells that are halved in turn."""

from collections.abc import Iterator

import numpy as np

from fxto.cutfem.nested_cut import NestedCut, cut_nested
from fxto.cutfem.smooth import subdivided
from fxto.mesh.refinement import refine
from fxto.physics.system import System
from fxto.study.resolve import on_refined
from fxto.study.study import Study, make_study


def second_order_systems(
    study: Study, level_set: np.ndarray
) -> Iterator[tuple[Study, System[NestedCut]]]:
    """Go on without end from the study's own cells, and φ at its owned nodes. Collective."""
    domain = study.domain
    while True:
        study = make_study(domain, study.library, degree=2)
        subcells, subdomain = study.model.subcells, study.subdomain
        assert subcells is not None
        smooth = subdivided(subcells, subdomain.halo.extend(level_set))
        yield study, System(study.model, cut_nested(subcells, smooth.for_cutting))

        counted = subdomain.owns[subcells.parent] & (domain.ranks.across.rank == 0)
        nodes = np.unique(subcells.cells[counted])
        ids, values = subcells.node_id[nodes], smooth.values[nodes]
        domain = on_refined(domain, refine(domain.mesh), ids[values < 0])
        level_set = domain.ownership.deliver(values, ids)
