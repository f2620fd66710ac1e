"""Integrals over whole cells, which cells that are translates of each other share."""

import numpy as np

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.symbols import Form, Symbols
from fxto.mesh.subdomain import Subdomain


def by_family(subdomain: Subdomain, symbols: Symbols, form: Form) -> np.ndarray:
    """The element tensor of a whole cell, for each family of cells."""
    first = np.unique(subdomain.family, return_index=True)[1]
    kernel = Kernel(symbols, form)
    return kernel(subdomain.points[subdomain.cells[first]], {"h": subdomain.cell_size[first]})
