"""Periodic homogenization as a DOLFINx problem, with one Q1 element on each voxel.

The displacement is ε̄·x + u with u periodic. The multipoint constraints that make it so are a
prolongation u = P v from the independent nodes, and the system solved is PᵀKP v = Pᵀf.
"""

import math
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import numpy as np
from mpi4py import MPI

# isort: split
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc

from fxto.errors import RunError
from fxto.micro.tensors import lame_stiffness, symmetric_part, unit_strains
from fxto.runtime.collective import any_size
from fxto.runtime.factorization import factorization
from fxto.runtime.jit import precompiled
from fxto.runtime.petsc_options import set_up

_PREFIX = "fxto_cell_"  # keeps our options apart from those of other PETSc solvers
# A factorization needs loose grains held. Pores do that with a trace of stiffness: this share of
# the softest solid's, but no less of the stiffest one's than rounding can tell from zero.
_PORE_OF_SOFTEST, _PORE_OF_STIFFEST = 1e-10, 1e-13
# Multigrid measures its error against the Voigt bound, and a porous cell can be this much softer.
_POROUS_SOFTNESS = 1e-4


class PeriodicProblem:
    """The mesh, forms and constraints for all images of one shape. Every call is collective."""

    def __init__(
        self, shape: tuple[int, ...], comm: MPI.Comm, sides: tuple[float, ...] | None = None
    ) -> None:
        """`sides` are the edges of a voxel, which is otherwise a cube."""
        self.shape, self._comm = shape, comm
        dim = len(shape)
        voxel = np.array(sides or (1.0,) * dim)
        self._volume = math.prod(shape) * voxel.prod()
        create = mesh.create_rectangle if dim == 2 else mesh.create_box
        kind = mesh.CellType.quadrilateral if dim == 2 else mesh.CellType.hexahedron
        corners = [np.zeros(dim), voxel * shape]
        grid = create(comm, corners, list(shape), kind, ghost_mode=mesh.GhostMode.none)
        space = fem.functionspace(grid, ("Lagrange", 1, (dim,)))
        constants = fem.functionspace(grid, ("DG", 0))
        centers = constants.tabulate_dof_coordinates()[:, :dim]
        self._voxels = tuple((centers / voxel).astype(int).T)
        self._lam, self._mu = fem.Function(constants), fem.Function(constants)
        self._strain = fem.Constant(grid, np.zeros((dim, dim)))

        def stress(strain: Any) -> Any:
            return self._lam * ufl.tr(strain) * ufl.Identity(dim) + 2 * self._mu * strain

        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        dx = ufl.dx(metadata={"quadrature_degree": 2})
        stiffness = ufl.inner(stress(ufl.sym(ufl.grad(u))), ufl.grad(v)) * dx
        load = -ufl.inner(stress(self._strain), ufl.grad(v)) * dx
        self._stiffness = fem.form(stiffness, **precompiled(stiffness))
        self._load = fem.form(load, **precompiled(load))

        owned = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :dim]
        self._prolongation, nodes = _prolongation(np.rint(owned / voxel).astype(int), shape, comm)
        self._nodes = nodes
        self._points = nodes * voxel

    def homogenize(
        self,
        image: np.ndarray,
        lame: np.ndarray,
        tolerance: float,
        direct: bool,
        on_fields: Callable[[np.ndarray], None] | None = None,
    ) -> np.ndarray:
        """The Voigt stiffness of an image. `lame[phase]` is (λ, μ), and zero for a pore.

        `direct` factorizes; otherwise multigrid iterates, aiming at this relative error in C.
        `on_fields` is shown the unit strains' periodic displacements (k, dim, *shape).
        """
        dim, unit = image.ndim, lame[:, 1].max()
        solid = lame[:, 1] > 0
        trace = max(_PORE_OF_SOFTEST * lame[solid, 1].min(), _PORE_OF_STIFFEST * unit)
        lame = np.where(solid[:, None], lame, trace)
        self._lam.x.array[:], self._mu.x.array[:] = lame[image[self._voxels]].T / unit
        loads, fields, residuals = [], [], []
        with ExitStack() as objects:  # PETSc frees parallel objects only when told to

            def held(item: Any) -> Any:
                objects.callback(item.destroy)
                return item

            whole = held(assemble_matrix(self._stiffness))
            whole.assemble()
            matrix = held(whole.ptap(self._prolongation))
            whole.destroy()
            solver = held(self._solver(matrix, tolerance, direct, porous=not solid.all()))
            field, load, product = (held(matrix.createVecRight()) for _ in range(3))
            for strain in unit_strains(dim):
                self._strain.value[:] = strain
                forces = held(assemble_vector(self._load))
                forces.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
                self._prolongation.multTranspose(forces, load)
                solver.solve(load, field)
                if (reason := solver.getConvergedReason()) <= 0:
                    raise RunError(
                        f"the solve of a cell failed (PETSc reason {reason}); lower the "
                        'contrast of the phases, or set material.solver = "fft"'
                    )
                matrix.mult(field, product)
                loads.append(load.array_r.copy())
                fields.append(field.array_r.copy())
                residuals.append(load.array_r - product.array_r)

        if on_fields:
            whole = np.zeros((len(fields), *self.shape, dim))
            for nodes, values in any_size(self._comm).allgather((self._nodes, fields)):
                whole[:, *nodes.T] = np.reshape(values, (len(fields), -1, dim))
            on_fields(np.moveaxis(whole, -1, 1))

        # The energy of the fields, whose error is the square of theirs.
        relaxation = self._comm.allreduce(np.inner(loads, fields) + np.inner(fields, residuals))
        shares = np.bincount(image.ravel(), minlength=len(lame)) / image.size
        lam, mu = lame[0] + shares @ (lame - lame[0])
        return lame_stiffness(lam, mu, dim) - unit * symmetric_part(relaxation) / self._volume

    def _solver(self, matrix: PETSc.Mat, tolerance: float, direct: bool, porous: bool) -> PETSc.KSP:
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        solver = PETSc.KSP().create(self._comm)
        solver.setOperators(matrix)
        if direct:
            solver.setType("preonly")
            set_up(solver, _PREFIX, factorization("cholesky", self._comm, _PREFIX))
            return solver
        points = matrix.createVecRight()
        points.array[:] = self._points.ravel()
        matrix.setNearNullSpace(PETSc.NullSpace().createRigidBody(points))
        solver.setType("cg")
        solver.getPC().setType("gamg")
        solver.setNormType(PETSc.KSP.NormType.NATURAL)
        tolerance *= _POROUS_SOFTNESS if porous else 1
        solver.setTolerances(rtol=0.1 * math.sqrt(tolerance), max_it=2000)
        if porous:  # Chebyshev's smoother underestimates such a spectrum, and turns indefinite
            smoother = {"ksp_type": "richardson", "pc_type": "sor"}
            set_up(
                solver,
                _PREFIX,
                {f"{_PREFIX}mg_levels_{key}": name for key, name in smoother.items()},
            )
        return solver


def _prolongation(
    nodes: np.ndarray, shape: tuple[int, ...], comm: MPI.Comm
) -> tuple[PETSc.Mat, np.ndarray]:
    """P, and the positions of this rank's independent nodes, from its owned `nodes` (n, dim).

    A node on an upper face follows its image on the lower one. The corners follow nothing and
    stay at rest, which removes the translations.
    """
    dim = len(shape)
    followed = np.ravel_multi_index(tuple(nodes.T), shape, mode="wrap")
    moves = followed > 0
    independent = moves & (nodes < shape).all(axis=1)
    # Numbered rank by rank, so that the reduced system keeps the mesh's partition.
    numbers = np.zeros(math.prod(shape), PETSc.IntType)
    numbers[np.concatenate(comm.allgather(followed[independent]))] = np.arange(len(numbers) - 1)
    columns = (dim * numbers[followed[moves], None] + np.arange(dim)).ravel().astype(PETSc.IntType)
    starts = np.concatenate([[0], np.cumsum(np.repeat(moves, dim))]).astype(PETSc.IntType)
    sizes = ((nodes.size, None), (dim * int(independent.sum()), None))
    matrix = PETSc.Mat().createAIJ(
        sizes, bsize=dim, csr=(starts, columns, np.ones(len(columns))), comm=comm
    )
    return matrix, nodes[independent]
