"""An analysis of an exported part that shares no code with fxto.

gmsh fills the part's own surface with triangles or tetrahedra, and plain DOLFINx solves with
second-order elements. That is still slightly too stiff, so its strain energy is a lower bound.
"""

import contextlib
import math
import subprocess
import sys

import basix.ufl
import numpy as np
import trimesh
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from manifold3d import Manifold, Mesh64
from mpi4py import MPI
from petsc4py import PETSc
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import LinearOperator, eigsh

FILL = """
import sys, gmsh, numpy as np
folder, size = sys.argv[1], float(sys.argv[2])
points, faces = np.load(f"{folder}/surface.npz").values()
dim, geo = faces.shape[1], gmsh.model.geo
gmsh.initialize(readConfigFiles=False)
gmsh.option.setNumber("General.Terminal", 0)
gmsh.option.setNumber("Mesh.MeshSizeMax", size)
gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
gmsh.option.setNumber("Mesh.AngleToleranceFacetOverlap", 1e-4)
gmsh.option.setNumber("Mesh.Algorithm3D", 10)
gmsh.option.setNumber("Mesh.Optimize", 0)  # beside slivers of the surface it may never end
if dim == 3:
    gmsh.model.addDiscreteEntity(2, 1)
    gmsh.model.mesh.addNodes(2, 1, np.arange(len(points)) + 1, points.ravel())
    gmsh.model.mesh.addElementsByType(1, 2, [], faces.ravel() + 1)
    geo.addVolume([geo.addSurfaceLoop([1])])
else:
    tags = {n: geo.addPoint(*points[n]) for n in np.unique(faces)}
    loops = geo.addCurveLoops([geo.addLine(tags[a], tags[b]) for a, b in faces])
    geo.addPlaneSurface(loops)
geo.synchronize()
gmsh.model.mesh.generate(dim)
tags, x, _ = gmsh.model.mesh.getNodes()
used, cells = np.unique(gmsh.model.mesh.getElementsByType(2 * dim - 2)[1], return_inverse=True)
order = np.argsort(tags)
x = x.reshape(-1, 3)[order[np.searchsorted(tags[order], used)]]
np.savez(f"{folder}/volume.npz", x[:, :dim], cells.reshape(-1, dim + 1))
"""

CURVED = """
import sys, gmsh, numpy as np
path, size, dim = sys.argv[1], float(sys.argv[2]), int(sys.argv[3])
places, finest = np.load(f"{path}.places.npz").values()
gmsh.initialize(readConfigFiles=False)
occ, mesh, field = gmsh.model.occ, gmsh.model.mesh, gmsh.model.mesh.field
options = {"MeshSizeMax": size, "MinimumCurveNodes": 2, "Algorithm3D": 10, "ElementOrder": 2}
for name, value in options.items():
    gmsh.option.setNumber(f"Mesh.{name}", value)
gmsh.option.setNumber("General.Terminal", 0)
occ.importShapes(path)
if dim == 2:  # only the base of the prism stays
    occ.remove(occ.getEntities(3))
    occ.remove([it for it in occ.getEntities(2) if occ.getCenterOfMass(*it)[2] > 1e-9], True)
points = [occ.addPoint(*np.append(x, 0)[:3]) for x in places]
occ.synchronize()
if points:
    field.setNumbers(field.add("Distance", 1), "PointsList", points)
    field.setString(field.add("MathEval", 2), "F", f"{finest} + 0.4 * Max(F1 - 2 * {finest}, 0)")
    field.setAsBackgroundMesh(2)
mesh.generate(dim)
tags, x, _ = mesh.getNodes()
x = dict(zip(tags, x.reshape(-1, 3)))
cells, nodes = mesh.getElementsByType(2 * dim + 5)
nodes = nodes.reshape(len(cells), -1)
edges = [(0, 1), (1, 2), (0, 2), (0, 3), (2, 3), (1, 3)][: 3 * dim - 3]
for cell in nodes[mesh.getElementQualities(cells, "minSJ") < 0.05]:  # curving has spoiled it
    for middle, (a, b) in zip(cell[dim + 1 :], edges):
        x[middle] = (x[cell[a]] + x[cell[b]]) / 2
order = [0, 1, 2, 4, 5, 3] if dim == 2 else [0, 1, 2, 3, 8, 9, 5, 7, 6, 4]  # that of Basix
used, cells = np.unique(nodes[:, order], return_inverse=True)
np.savez(f"{path}.npz", np.array([x[n][:dim] for n in used]), cells.reshape(nodes.shape))
"""


def curved_mesh(path, size, dim, places=(), finest=0.0):
    """Quadratic cells in a STEP file's solid, which are as small as `finest` at some places."""
    np.savez(f"{path}.places.npz", places, finest)
    subprocess.run([sys.executable, "-c", CURVED, path, str(size), str(dim)], check=True)
    return mesh_of(*np.load(f"{path}.npz").values())


def mesh_of(points, cells):
    dim = points.shape[1]
    degree = 1 if cells.shape[1] == dim + 1 else 2
    element = basix.ufl.element("P", ("triangle", "tetrahedron")[dim - 2], degree, shape=(dim,))
    return mesh.create_mesh(MPI.COMM_SELF, cells=cells, x=points, e=ufl.Mesh(element))


def simplices(path, size, dim):
    """Points and cells of about that size. In 3D the surface moves by under a hundredth of it."""
    for slack in size / np.array([100, 200, 500, 2000, 10_000]):
        with contextlib.suppress(subprocess.CalledProcessError):  # a knife edge crossed itself
            return filled(path, size, dim, slack)
    return filled(path, size, dim, 0.0)


def filled(path, size, dim, slack):
    part = trimesh.load(path, force="mesh")
    if dim == 3:
        solid = Manifold(Mesh64(np.array(part.vertices), np.array(part.faces, dtype=np.uint64)))
        # Merging slivers makes the solve quicker, but could push the two sides of a film together.
        is_film = 2 * part.volume / part.area < size
        solid = solid if is_film else solid.simplify(slack)
        surface = solid.refine_to_length(size).to_mesh64()
        points, faces = np.array(surface.vert_properties), surface.tri_verts.astype(int)
        for plane in part.bounds:  # supports and loads are found by these planes
            points = np.where(np.abs(points - plane) < slack * (not is_film), plane, points)
    else:  # the outline of the prism's base, from its leftmost point, which is on the outer loop
        points, base = part.vertices, part.faces[(part.triangles[..., 2] == 0).all(axis=1)]
        edges = np.sort(trimesh.geometry.faces_to_edges(base), axis=1)
        faces = edges[trimesh.grouping.group_rows(edges, require_count=1)]
        faces = faces[points[faces, 0].min(axis=1).argsort()]
    np.savez(path.parent / "surface.npz", points, faces)
    subprocess.run([sys.executable, "-c", FILL, path.parent, str(size)], check=True, timeout=40)
    points, cells = np.load(path.parent / "volume.npz").values()
    # Four points of a lattice can make a cell without any volume.
    return points + np.random.default_rng(0).normal(0, 1e-6 * size, points.shape), cells


def halved_at_jumps(coarse, value):
    """The mesh with those edges halved along which `value(x)` changes."""
    coarse.topology.create_connectivity(1, coarse.topology.dim)
    edges = np.arange(coarse.topology.index_map(1).size_local, dtype=np.int32)
    ends = coarse.geometry.x[mesh.entities_to_geometry(coarse, 1, edges)]
    return mesh.refine(coarse, edges[value(ends[:, 0].T) != value(ends[:, 1].T)])[0]


def within(**spans):
    """Marks the points x (3, n) in a box, given as in a problem file."""

    def marker(x):
        gaps = [np.abs(x["xyz".index(k)] - np.mean(s)) - np.ptp(s) / 2 for k, s in spans.items()]
        return np.max(gaps, axis=0) < 1e-5 * np.abs(x).max()

    return marker


class Body:
    """The part in an STL or STEP file, in plane stress if `dim` is 2.

    `supports` are pairs of a marker of points x (3, n), and the components that are held there.
    `E` and `nu` are numbers, or functions of such points. Where `E` jumps, the cells are halved
    `halvings` times, since the mesh does not follow the jump. In place of `E`, a stiffness matrix
    (6, 6) will do. `pins` are pairs of a marker and the UFL normal(x) along which it is held.
    """

    def __init__(self, path, size, E, nu, supports, dim=3, halvings=0, pins=()):
        self._path, is_curved = path, path.suffix == ".step"
        body = curved_mesh(path, size, dim) if is_curved else mesh_of(*simplices(path, size, dim))
        for _ in range(halvings):
            body = halved_at_jumps(body, E)
        self.dim, self._given, self.solver = dim, (size, E, nu, supports, pins), None
        self._set_up(body)

    def refine_at(self, places, finest):
        """Mesh a STEP file again, with cells of that size at some places."""
        self.solver.destroy()
        self._set_up(curved_mesh(self._path, self._given[0], self.dim, places, finest))

    def _set_up(self, body):
        (size, E, nu, supports, pins), dim = self._given, self.dim
        self.mesh, self.space, self.held = body, fem.functionspace(body, ("P", 2, (dim,))), []
        for where, components in supports:
            facets = mesh.locate_entities_boundary(self.mesh, dim - 1, where)
            for part in map(self.space.sub, components):
                dofs = fem.locate_dofs_topological(part, dim - 1, facets)
                self.held.append(fem.dirichletbc(np.float64(0), dofs, part))
        self.tensor = fem.Constant(body, E) if np.ndim(E) == 2 else None
        E, nu = self.by_cell(E if self.tensor is None else E[0, 0]), self.by_cell(nu)
        self.mu = E / (2 + 2 * nu)
        self.lam = E * nu / (1 - nu**2) if dim == 2 else E * nu / (1 + nu) / (1 - 2 * nu)
        self.u, self.v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        form = ufl.inner(self.stress(self.u), ufl.grad(self.v)) * ufl.dx(degree=3)
        for where, normal in pins:
            n = normal(ufl.SpatialCoordinate(body))
            form += 300 * E / size * ufl.dot(self.u, n) * ufl.dot(self.v, n) * self.surface(where)
        self.stiffness = self.matrix(form)
        self.solver = PETSc.KSP().create(MPI.COMM_SELF)
        self.solver.setOperators(self.stiffness)
        self.solver.setType("preonly")
        self.solver.getPC().setType("cholesky")
        self.solver.getPC().setFactorSolverType("mumps")

    def by_cell(self, value):
        """A number, or a function of points that is taken at each cell's centre, for a form."""
        if not callable(value):
            return fem.Constant(self.mesh, float(value))
        field = fem.Function(fem.functionspace(self.mesh, ("DP", 0)))
        field.interpolate(value)
        return field

    def stress(self, u):
        if self.tensor is not None:  # in the order xx, yy, zz, yz, xz, xy
            g = ufl.grad(u)
            shears = [g[i, j] + g[j, i] for i, j in ((1, 2), (0, 2), (0, 1))]
            s = self.tensor * ufl.as_vector([g[0, 0], g[1, 1], g[2, 2], *shears])
            return ufl.as_matrix([[s[0], s[5], s[4]], [s[5], s[1], s[3]], [s[4], s[3], s[2]]])
        return 2 * self.mu * ufl.sym(ufl.grad(u)) + self.lam * ufl.div(u) * ufl.Identity(self.dim)

    def matrix(self, form):
        matrix = assemble_matrix(fem.form(form), self.held)
        matrix.assemble()
        return matrix

    def surface(self, where):
        facets = np.sort(mesh.locate_entities_boundary(self.mesh, self.dim - 1, where))
        tags = mesh.meshtags(self.mesh, self.dim - 1, facets, 1)
        return ufl.ds(self.mesh, subdomain_data=tags, degree=12)(1)

    def solve(self, loaded, force, traction=None):
        """The displacement, and Ψ. The force is spread evenly, or like the UFL `traction(x, n)`."""
        force, ds = np.array(force, dtype=float), self.surface(loaded)
        shape = along = fem.Constant(self.mesh, force)
        if traction:
            shape = traction(ufl.SpatialCoordinate(self.mesh), ufl.FacetNormal(self.mesh))
        scale = force @ force / fem.assemble_scalar(fem.form(ufl.dot(shape, along) * ds))
        return self.solve_for(fem.Constant(self.mesh, scale) * ufl.dot(shape, self.v) * ds)

    def pinned(self, bore, force):
        """The displacement under a pin, which presses on half of a bore by a cosine law."""
        ds, n, size = self.surface(bore), ufl.FacetNormal(self.mesh), np.linalg.norm(force)
        along = fem.Constant(self.mesh, np.divide(force, size))
        traction = -ufl.max_value(-ufl.dot(n, along), 0) * n
        scale = size / fem.assemble_scalar(fem.form(ufl.dot(traction, along) * ds))
        return self.solve_for(fem.Constant(self.mesh, scale) * ufl.dot(traction, self.v) * ds)[0]

    def solve_for(self, form):
        load, u = assemble_vector(fem.form(form)), fem.Function(self.space)
        for condition in self.held:
            condition.set(load.array)
        self.solver.solve(load, u.x.petsc_vec)
        assert self.solver.getConvergedReason() > 0
        return u, load.dot(u.x.petsc_vec)

    def von_mises(self, u):
        """At the corners of each cell (cells, dim + 1), averaged among those that share them."""
        space = fem.functionspace(self.mesh, ("DP", 1, (self.dim, self.dim)))
        field, points = fem.Function(space), space.element.interpolation_points
        field.interpolate(fem.Expression(self.stress(u), points() if callable(points) else points))
        stress = field.x.array.reshape(-1, self.dim, self.dim)[space.dofmap.list]
        corner, sums = self.cells, np.zeros((len(self.corners), self.dim, self.dim))
        np.add.at(sums, corner, stress * self.volumes[:, None, None, None])
        weights = np.bincount(corner.ravel(), self.volumes.repeat(self.dim + 1), len(sums))
        sums /= np.where(weights > 0, weights, 1)[:, None, None]
        square = 1.5 * np.sum(sums**2, axis=(1, 2)) - 0.5 * np.einsum("nii->n", sums) ** 2
        return np.sqrt(square)[corner]

    @property
    def cells(self):
        geometry = self.mesh.geometry
        nodes = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
        return nodes[:, : self.dim + 1]

    @property
    def corners(self):
        return self.mesh.geometry.x[:, : self.dim]

    @property
    def cell_corners(self):
        return self.corners[self.cells]

    @property
    def volumes(self):
        return np.abs(np.linalg.det(np.diff(self.cell_corners, axis=1))) / math.factorial(self.dim)

    def buckling(self, u):
        """The lowest positive factor on the load that gave u.

        Cells that are nearly flat can turn freely, and would give false modes. They hold about a
        thousandth of the volume, and their stress is left out.
        """
        edges = np.linalg.norm(self.cell_corners[:, :, None] - self.cell_corners[:, None], axis=3)
        sound = fem.Function(fem.functionspace(self.mesh, ("DP", 0)))
        is_sound = self.volumes > 1e-3 * edges.max(axis=(1, 2)) ** self.dim
        sound.x.array[sound.function_space.dofmap.list[:, 0]] = is_sound
        stress = sound * self.stress(u)
        softening = -ufl.inner(ufl.grad(self.u) * stress, ufl.grad(self.v)) * ufl.dx
        return 1 / self._largest_against_stiffness(softening)

    def frequency(self, density):
        """The lowest. `density` is a UFL function of the place."""
        mass = density(ufl.SpatialCoordinate(self.mesh)) * ufl.dot(self.u, self.v) * ufl.dx
        return 1 / (2 * np.pi * np.sqrt(self._largest_against_stiffness(mass)))

    def _largest_against_stiffness(self, form):
        """The largest μ of A ψ = μ K ψ, by ARPACK."""
        A, K = (csr_array(m.getValuesCSR()[::-1]) for m in (self.matrix(form), self.stiffness))
        free, (load, x) = np.ones(K.shape[0]), self.stiffness.createVecs()
        for condition in self.held:
            free[condition.dof_indices()[0]] = 0

        def solve(vector):
            load.array[:] = vector
            self.solver.solve(load, x)
            return x.array.copy()

        inverse = LinearOperator(K.shape, solve, dtype=float)
        return eigsh(diags_array(free) @ A, 1, K, Minv=inverse, which="LA", tol=1e-4)[0][0]


def true_energy(path, size, E, nu, clamped, loaded, force, traction=None):
    """Ψ of a clamped 3D part."""
    return Body(path, size, E, nu, [(clamped, range(3))]).solve(loaded, force, traction)[1]


def true_energy_on_box(path, problem, size):
    """Ψ for a problem of one material and one force, whose regions are boxes."""
    dim, (load,) = len(problem.mesh.box), problem.load

    def marker(region):
        return within(**region.model_dump(exclude_none=True))

    supports = [
        (marker(s.where), ["xyz".index(c) for c in s.fix or "xyz"[:dim]]) for s in problem.support
    ]
    body = Body(path, size, problem.material.E, problem.material.nu, supports, dim)
    spans = load.where.model_dump(exclude_none=True)

    def traction(x, n):  # the facets need not end where the region does
        ranges = [(x["xyz".index(k)], *s) for k, s in spans.items() if np.ptp(s)]
        inside = [ufl.conditional(ufl.And(c > low, c < high), 1, 0) for c, low, high in ranges]
        return math.prod(inside) * ufl.as_vector(load.force)

    plane = within(**{axis: span for axis, span in spans.items() if not np.ptp(span)})
    return body.solve(plane, load.force, traction)[1]
