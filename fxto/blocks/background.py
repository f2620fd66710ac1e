"""The fixed mesh that a level set cuts, as this rank has it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import dolfinx.mesh
import numpy as np
from mpi4py import MPI

from fxto.cutfem.subcells import Subcells, make_subcells
from fxto.cutfem.symbols import Symbols
from fxto.design.regularization import Regularizer
from fxto.design.thickness import filter_reach
from fxto.errors import InputError
from fxto.mesh.from_dolfinx import as_mesh, gathered_listing
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership, share_out
from fxto.mesh.subdomain import BAND, Subdomain, make_subdomain
from fxto.mesh.to_dolfinx import dolfinx_mesh
from fxto.problem import structure
from fxto.problem.materials import Isotropic
from fxto.problem.problem import Problem
from fxto.problem.rules import Design
from fxto.problem.settings import Verify
from fxto.runtime.collective import on_root
from fxto.runtime.ranks import Ranks
from fxto.study.meshing import load_mesh


@dataclass(frozen=True, eq=False)
class Background:
    """The mesh, who owns its nodes, and this rank's share of its cells and sub-cells."""

    mesh: Mesh
    ownership: Ownership
    subdomain: Subdomain
    subcells: Subcells
    given: Any  # the user's DOLFINx mesh, or None

    @cached_property
    def in_dolfinx(self) -> Any:
        """The mesh on which fields go out. Collective when first asked."""
        return self.given or dolfinx_mesh(self.mesh, self.subdomain.comm)

    @cached_property
    def regularizer(self) -> Regularizer:
        return Regularizer(self.mesh, self.subdomain, Symbols(self.mesh.cell_type, immersed=False))


def make_background(source: Any, design: Design) -> Background:
    """Share out a DOLFINx mesh, or that of a [mesh] table, with room for the filter. Collective."""
    given = source if isinstance(source, dolfinx.mesh.Mesh) else None
    comm = given.comm.Dup() if given else MPI.COMM_WORLD  # the mesh frees its own with itself
    if given:
        listing = gathered_listing(given, ())
        mesh = on_root(comm, lambda: as_mesh(listing))
    elif isinstance(source, structure.Mesh | dict):
        mesh = load_mesh(problem_of(mesh=source), comm)
    else:
        raise InputError(
            f"mesh: is a {type(source).__name__}; give a DOLFINx mesh, or an fxto.Mesh"
        )
    if 2 * comm.size > mesh.node_count:
        raise InputError(f"mesh: its {mesh.node_count} nodes are too few for so many ranks")
    size = np.array(mesh.typical_size)
    reach = max(BAND * float(size), float(filter_reach(design, mesh.dim, size)))
    ranks = Ranks(comm, comm, MPI.COMM_SELF)
    mesh, ownership = share_out(mesh, ranks, np.zeros(0, np.int64), reach)
    subdomain = make_subdomain(mesh, ownership)
    return Background(mesh, ownership, subdomain, _straight(make_subcells(mesh, subdomain)), given)


def problem_of(**tables: Any) -> Problem:
    """Validate a few tables, as those of a problem whose others do not matter."""
    others: dict[str, Any] = {
        "mesh": structure.Mesh(box=(1, 1), cells=(1, 1)),
        "material": Isotropic(E=1, nu=0),
        "verify": Verify(refinements=0),
    }
    return Problem(**others | tables)


def _straight(subcells: Subcells) -> Subcells:
    """A run rounds the boundary of a mesh. Here forms are integrated over the cells as given."""
    if not subcells.curved.any():
        return subcells
    subdomain, points = subcells.subdomain, subcells.points.copy()
    points[subcells.keys] = subcells.element.from_vertices @ subdomain.points[subdomain.cells]
    return replace(subcells, points=points)
