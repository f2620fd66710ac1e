"""The penalty that holds a design to `design.overhang`."""

import numpy as np

from fxto.cutfem.interface import interface_area
from fxto.design.overhang import make_printer
from fxto.errors import InputError
from fxto.physics.model import Model
from fxto.problem.goals import Quantity
from fxto.responses.base import Shape, ShapeResponse

_SHORTFALL, _FLAT_AREA = 200.0, 200.0  # weights, against the stiffness that one cell of solid gives


class Overhang(ShapeResponse):
    """What the nodes lack in support, plus the interface that is too flat.

    The second alone would admit a tip that hangs in mid-air, and the first alone small steps.
    """

    def __init__(self, model: Model, quantity: Quantity, key: str) -> None:
        domain, rule = model.domain, model.domain.problem.design.overhang
        if rule is None:
            raise InputError(f"{key}: this response needs design.overhang; add it")
        self._printer, mesh = make_printer(rule, domain.mesh, domain.ownership), domain.mesh
        x, y, z = (-np.array(rule.direction) / np.linalg.norm(rule.direction)).tolist()
        self._down, self._cosine = (x, y, z), float(np.cos(np.radians(rule.angle)))
        self._per_node = _SHORTFALL * mesh.typical_size**mesh.dim / domain.volume
        self._per_area = _FLAT_AREA * mesh.typical_size / domain.volume

    def evaluate(self, shape: Shape) -> tuple[float, np.ndarray]:
        subdomain = shape.subdomain
        lack, by_lack = self._printer.shortfall(shape.cut.level_set[: subdomain.owned_nodes])
        flat, by_flat = interface_area(subdomain, shape.cut, self._down, self._cosine)
        value = subdomain.comm.allreduce(self._per_node * lack + self._per_area * flat)
        return value, self._per_node * by_lack + self._per_area * by_flat
