"""What is taken off a design, or filled in, before it is delivered."""

import numpy as np

from fxto.study.feathers import without_feathers
from fxto.study.guard import without_drips, without_leftovers
from fxto.study.study import Study
from fxto.study.voids import with_voids_filled


def tidied(study: Study, level_set: np.ndarray) -> np.ndarray:
    """φ at the owned nodes, less loose solid, and the edges, drips and voids that rules forbid."""
    level_set = without_drips(study, without_feathers(study, level_set))
    level_set = without_leftovers(study, study.shape_of(level_set))
    if study.problem.design.closed_voids or study.subdomain.dim == 2:
        return level_set
    return with_voids_filled(study, level_set)
