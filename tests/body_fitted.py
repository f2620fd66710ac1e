"""An analysis of an exported part that shares no code with fxto.

gmsh fills the part's own surface with tetrahedra, and plain DOLFINx solves with second-order
elements. That is still slightly too stiff, so its strain energy is a lower bound.
"""

import subprocess
import sys

import basix.ufl
import numpy as np
import trimesh
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import apply_lifting, assemble_matrix, assemble_vector
from manifold3d import Manifold, Mesh64
from mpi4py import MPI
from petsc4py import PETSc

FILL = """
import sys, gmsh, numpy as np
folder, size = sys.argv[1], float(sys.argv[2])
points, faces = np.load(f"{folder}/surface.npz").values()
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMax", size)
gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
gmsh.option.setNumber("Mesh.AngleToleranceFacetOverlap", 1e-4)
gmsh.model.addDiscreteEntity(2, 1)
gmsh.model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
gmsh.model.mesh.addElementsByType(1, 2, [], faces.ravel() + 1)
gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([1])])
gmsh.model.geo.synchronize()
gmsh.model.mesh.generate(3)
tags, x, _ = gmsh.model.mesh.getNodes()
used, cells = np.unique(gmsh.model.mesh.getElementsByType(4)[1], return_inverse=True)
order = np.argsort(tags)
x = x.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
np.savez(f"{folder}/volume.npz", x, cells.reshape(-1, 4))
"""


def tetrahedra(path, size):
    """Points and cells of about that size. The surface moves by under a hundredth of it."""
    part = trimesh.load(path, force="mesh")
    solid = Manifold(Mesh64(np.array(part.vertices), np.array(part.faces, dtype=np.uint64)))
    surface = solid.simplify(size / 100).refine_to_length(size).to_mesh64()
    np.savez(path.parent / "surface.npz", surface.vert_properties, surface.tri_verts.astype(int))
    subprocess.run([sys.executable, "-c", FILL, path.parent, str(size)], check=True)
    return np.load(path.parent / "volume.npz").values()


def true_energy(path, size, E, nu, clamped, loaded, force, traction=None):
    """Ψ of the part in `path`. `clamped` and `loaded` mark points x (3, n) of its surface.

    The `force` is spread evenly, or in proportion to the UFL vector `traction(x, n)`.
    """
    points, cells = tetrahedra(path, size)
    element = ufl.Mesh(basix.ufl.element("P", "tetrahedron", 1, shape=(3,)))
    body = mesh.create_mesh(MPI.COMM_SELF, cells=cells, x=points, e=element)
    space = fem.functionspace(body, ("P", 2, (3,)))
    held, pressed = (mesh.locate_entities_boundary(body, 2, where) for where in (clamped, loaded))
    bc = fem.dirichletbc(np.zeros(3), fem.locate_dofs_topological(space, 2, held), space)
    ds = ufl.ds(body, subdomain_data=mesh.meshtags(body, 2, np.sort(pressed), 1), degree=4)(1)

    force = np.array(force, dtype=float)
    along = fem.Constant(body, force)
    shape = traction(ufl.SpatialCoordinate(body), ufl.FacetNormal(body)) if traction else along
    scale = force @ force / fem.assemble_scalar(fem.form(ufl.dot(shape, along) * ds))
    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    mu, lam = (fem.Constant(body, x) for x in (E / (2 + 2 * nu), E * nu / (1 + nu) / (1 - 2 * nu)))
    stress = 2 * mu * ufl.sym(ufl.grad(u)) + lam * ufl.div(u) * ufl.Identity(3)
    a = fem.form(ufl.inner(stress, ufl.grad(v)) * ufl.dx)
    matrix, load = assemble_matrix(a, [bc]), assemble_vector(fem.form(ufl.dot(shape, v) * ds))
    matrix.assemble()
    apply_lifting(load, [a], [[bc]])
    bc.set(load.array)

    solver, solution = PETSc.KSP().create(MPI.COMM_SELF), load.duplicate()
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")
    solver.solve(load, solution)
    assert solver.getConvergedReason() > 0
    return scale**2 * load.dot(solution)
