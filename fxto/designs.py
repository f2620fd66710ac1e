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
    """Read the design of a run. Get one from `fxto.result`.

    Attributes:
        summary: The final check, as in summary.json. For a run that has not finished, it is the
            check of its newest checkpoint.
        finished: Whether the run had come to its end.
    """

    summary: dict[str, Any] = field(repr=False)
    finished: bool
    _design: DesignFile = field(repr=False)

    def level_set(self, mesh: Any = None) -> Any:
        """Give the level set φ as a first-order `dolfinx.fem.Function`. Call it on all ranks.

        The solid is where φ < 0. On a grid over a CAD file, it also lies within that file's part.

        Args:
            mesh: A DOLFINx mesh with the same vertices as the run's. By default a new one is made.
        """
        own = self._design.mesh
        target = dolfinx_mesh(own, MPI.COMM_WORLD) if mesh is None else mesh
        return nodal_function(own, partial(_stored, self._design.path), target, "level_set")

    def solid(self) -> Any:
        """Give the whole solid with its fields, as a PyVista mesh. Any rank may call it alone."""
        import pyvista

        if not (path := self._design.path.with_name("solid.vtu")).is_file():
            raise InputError(f"{path}: is missing; `fxto run --resume` writes it again")
        return pyvista.read(path)


@dataclass(frozen=True)
class Step:
    """Follow a run as it goes. The `callback` of `fxto.run` gets one after each step.

    Attributes:
        iteration: The number of steps so far.
        values: The objective and the responses of this step, as in its row of history.csv.
        level_set: A function that gives the present design, as `Result.level_set` does.
    """

    iteration: int
    values: dict[str, float]
    level_set: Callable[..., Any] = field(repr=False)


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
