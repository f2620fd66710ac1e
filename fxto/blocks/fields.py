"""The values that fields have on one cut."""

from typing import Any

import numpy as np

from fxto.blocks.assembly import Assembler
from fxto.blocks.integrals import Integrals, name_of
from fxto.blocks.random_field import RandomField
from fxto.cutfem.nested_cut import NestedCut
from fxto.cutfem.symbols import Expr
from fxto.errors import InputError


class Fields:
    """Values at the local unknowns, and the assembler of each degree. Arrays are never changed."""

    def __init__(self, cut: NestedCut) -> None:
        self.cut = cut
        self.values: dict[Expr, np.ndarray] = {}
        self._assemblers: dict[int, Assembler] = {}

    def assembler(self, degree: int) -> Assembler:
        """Collective when first asked."""
        if degree not in self._assemblers:
            self._assemblers[degree] = Assembler(self.cut.of_degree(degree))
        return self._assemblers[degree]

    def set(self, field: Expr, owned: np.ndarray) -> None:
        """Give a field its values at the owned unknowns. Collective."""
        self.values[field] = self.assembler(degree_of(field)).space.halo.extend(owned)

    def of(self, field: Expr) -> np.ndarray:
        """The values at the local unknowns, or those of a random field in the local cells."""
        if isinstance(field, RandomField):
            return field._values
        if field not in self.values:
            raise InputError(
                f"the field {field} has no values on this cut; first give it some with "
                "cut.solve or cut.assign"
            )
        return self.values[field]

    def data(self, form: Integrals) -> dict[str, Any]:
        """What the kernels of a form ask for."""
        return {name_of(field): self.of(field) for field in form.fields}


def degree_of(field: Expr) -> int:
    """The degree of the `Space` that a field was made from."""
    return (
        field if isinstance(field, RandomField) else field.ufl_function_space()
    )._notation.degree
