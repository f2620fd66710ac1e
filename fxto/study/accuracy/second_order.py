"""A part with second-order elements, on its own cells and on cells that are halved in turn."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fxto.cutfem.nested_cut import NestedCut
from fxto.physics.model import Model
from fxto.physics.supports import Supports, merge_supports
from fxto.physics.system import System
from fxto.responses.base import Shape
from fxto.responses.registry import build_response
from fxto.study.quantities import peak_names
from fxto.study.resolve import on_refined
from fxto.study.study import Study, make_study


def second_order_systems(study: Study, part: Shape) -> Iterator[tuple[Study, System[NestedCut]]]:
    """Go on without end, first on the study's groups of ranks, and then on all. Collective."""
    cut = (part.smooth and part.smooth.second_order) or study.model.nested_cut(part.cut.level_set)
    while True:
        quadratic = second_order(study, study.domain.supports)
        yield quadratic, System(quadratic.model, cut)

        domain, subcells = study.domain, cut.subcells
        counted = study.subdomain.owns[subcells.parent] & (domain.ranks.across.rank == 0)
        nodes = np.unique(subcells.cells[counted])
        ids, values = subcells.node_id[nodes], cut.level_set.values[nodes]
        study = make_study(on_refined(domain, subcells.refined(), ids[values < 0]), study.library)
        level_set = study.domain.ownership.deliver(values, ids)
        cut = study.model.nested_cut(study.subdomain.halo.extend(level_set))


def second_order(study: Study, supports: Supports) -> Study:
    """Give a study second-order elements. It keeps the responses of a solve, but for the peaks."""
    problem, model = study.problem, study.model
    supports = merge_supports(
        study.domain.mesh, problem, supports.selections, supports.couplings, degree=2
    )
    domain, subcells = replace(study.domain, supports=supports), model.subcells
    model = Model(domain, subcells.subdomain, model.materials, subcells)
    uses = {e.name: e for e in reversed(study.quantities)}
    names = [name for name in uses if name not in peak_names(study.quantities)]
    responses = {
        name: build_response(model, uses[name].quantity, uses[name].key)
        for name in study.responses
        if name in names and name in study.state_responses
    }
    return replace(study, model=model, responses=responses)
