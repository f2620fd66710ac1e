"""The shape derivative of the state equation, through which every adjoint acts."""

import numpy as np

from fxto.cutfem.patch import Data
from fxto.physics.system import System
from fxto.solvers.matrix_free.bricks import work_by_weights


def residual_gradient(system: System, data: Data) -> np.ndarray:
    """Differentiate z·(K u − f) by φ. Ghost penalty and springs act on whole cells, so add none."""
    model, kernels = system.model, system.model.kernels
    if model.brick is None or model.degree == 2:
        gradient = system.pieces.shape_gradient(kernels.d_elasticity, data)
    else:
        parts, layout = system.pieces.moving, data["C"]
        tensors = layout.stiffness, layout.entry[parts.cell]
        by_weights = work_by_weights(model.brick, parts.unknowns, *tensors, data["u"], data["z"])
        gradient = system.cut.gradient(parts.part, by_weights)[: model.subdomain.owned_nodes]
    gradient += system.supported.shape_gradient(kernels.d_supports, data)
    if model.has_body_load:
        gradient -= system.solid.shape_gradient(kernels.d_body_load, data)
    if model.is_heated:
        gradient -= system.solid.shape_gradient(kernels.d_thermal_load, data)
    return gradient
