"""Designs as Python objects: that of a run's folder, and that of each step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from fxto.design.stored import DesignFile
from fxto.errors import InputError
from fxto.loop.state import State
from fxto.mesh.to_dolfinx import dolfinx_mesh, nodal_function
from fxto.runtime.files import read_rows
from fxto.study.study import Study


@dataclass(frozen=True)
class Result:
    """The design in a run's folder. `summary` is the final check, as in summary.json."""

    summary: dict[str, Any] = field(repr=False)
    finished: bool
    _design: DesignFile = field(repr=False)

    def level_set(self, mesh: Any = None) -> Any:
        """φ as a first-order DOLFINx Function; the solid is φ < 0. Collective.

        It lives on a new DOLFINx mesh, or on yours if that has the same vertices.
        """
        own = self._design.mesh
        target = dolfinx_mesh(own, MPI.COMM_WORLD) if mesh is None else mesh
        return nodal_function(own, partial(_stored, self._design.path), target, "level_set")

    def solid(self) -> Any:
        """The whole solid with its fields, as a PyVista mesh. Any rank may call it alone."""
        import pyvista

        if not (path := self._design.path.with_name("solid.vtu")).is_file():
            raise InputError(f"{path}: is missing; `fxto run --resume` writes it again")
        return pyvista.read(path)


@dataclass(frozen=True)
class Step:
    """What a callback gets after `iteration` steps. `values` is the last row of history.csv."""

    iteration: int
    values: dict[str, float]
    level_set: Callable[..., Any] = field(repr=False)  # as that of a `Result`


class Callback:
    """Hands each step to a user's callback."""

    def __init__(self, callback: Callable[[Step], object]) -> None:
        self._callback, self._nodes = callback, 0

    def __call__(self, study: Study, state: State) -> None:
        own, variables = study.domain.mesh, state.variables
        if own.node_count != self._nodes:  # the first step, or that on a finer grid
            self._nodes = own.node_count
            self._mesh = cache(partial(dolfinx_mesh, own, study.ranks.world))

        def level_set(mesh: Any = None) -> Any:
            fetch = partial(
                study.domain.ownership.fetch, study.parametrization.level_set(variables)
            )
            return nodal_function(own, fetch, self._mesh() if mesh is None else mesh, "level_set")

        values = {name: column[-1] for name, column in state.history.items()}
        self._callback(Step(state.iteration, values, level_set))


def _stored(path: Path, nodes: np.ndarray) -> np.ndarray:
    rising, place = np.unique(nodes, return_inverse=True)
    return read_rows(path, "level_set", rising)[place]
