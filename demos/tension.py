"""A response in UFL, for brittle_cantilever

fxto derives its adjoint and its shape gradient.
"""

import ufl

import fxto


@fxto.response
def tension(f):
    """The squared mean stress, wherever it pulls."""
    mean_stress = ufl.tr(f.stress) / 3
    return ufl.max_value(mean_stress, 0) ** 2 * f.dx
