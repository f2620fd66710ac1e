"""The shape derivative of the state equation, through which every adjoint acts."""

from functools import reduce
from operator import iadd

import numpy as np

from fxto.cutfem.patch import Data
from fxto.physics.system import System
from fxto.solvers.matrix_free.bricks import work_by_weights


def residual_gradient(system: System, *terms: Data) -> np.ndarray:
    """Differentiate z·(K u − f) by φ. Each term has one u and z, and they are summed.

    The ghost penalty and the islands' springs act on whole cells, so they add nothing.
    """
    model, kernels = system.model, system.model.kernels
    if model.brick is None or model.degree == 2:
        gradient = system.pieces.shape_gradient(kernels.d_elasticity, *terms)
    else:
        parts = system.pieces.moving
        fields = ((it["C"].stiffness, it["C"].entry[parts.cell], it["u"], it["z"]) for it in terms)
        by_weights = reduce(
            iadd, (work_by_weights(model.brick, parts.unknowns, *it) for it in fields)
        )
        gradient = system.cut.gradient(parts.part, by_weights)[: model.subdomain.owned_nodes]
    gradient += system.supported.shape_gradient(kernels.d_supports, *terms)
    if model.has_body_load:
        gradient -= system.solid.shape_gradient(kernels.d_body_load, *terms)
    if model.is_heated:
        gradient -= system.solid.shape_gradient(kernels.d_thermal_load, *terms)
    return gradient
