"""The quick kernels of the stress's moments on bricks, against those of the UFL form."""

import numpy as np
import pytest
import ufl
from cases import FIBERS, cantilever, study_of

from fxto.cutfem.kernels import Kernel
from fxto.responses.brick_moments import BrickMoments
from fxto.study.sampling import Purpose


@pytest.mark.parametrize(
    ("name", "by"), [("moments", "kappa"), ("by_displacement", "u"), ("by_weight", "w")]
)
def test_each_derivative_is_that_of_the_form(name, by):
    study = study_of(cantilever("hexahedron", (9, 7, 4), material=FIBERS))[0]
    random, forms = np.random.default_rng(0), study.model.forms
    system = study.shape_of(random.normal(size=study.subdomain.owned_nodes) - 0.8).system
    data = {
        "C": study.sampler.draw(Purpose.STEP, 0, 0).layout,
        "u": random.normal(size=(system.space.owned, 3)),
        "kappa": random.normal(size=(system.space.owned, 8)),
    }
    form = ufl.derivative(forms.stress_moments(forms.u, False), getattr(forms, by))
    expected = system.pieces.tensors(Kernel(forms, form), data)
    found = system.pieces.tensors(getattr(BrickMoments(study.model.brick), name), data)
    np.testing.assert_allclose(found, expected, atol=1e-12 * np.abs(expected).max())
