"""Time a peer on the half MBB beam, on one thread, and print one JSON object.

    peers.py ngsxfem DESIGN.npz    one cut analysis of the design
    peers.py pymoto DESIGN.npz     one deterministic density step on its grid, in 2D

DESIGN.npz holds `box`, `cells` and the nodal `level_set` (shape cells + 1, axis 0 is x, solid is
negative). The material has E = 1 and ν = 0.3, in plane stress in 2D, and the total force is 1.
This runs in the peers' own environment, which has no fxto.
"""

import os

# Before any BLAS is loaded.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import json
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

POISSON = 0.3
PATCH = 0.05  # the width of the load and of the support
Work = Callable[[], tuple[int, float]]  # does the timed work; gives unknowns and compliance


@dataclass(frozen=True)
class Beam:
    """The design on its grid. Nodal arrays have the level set's shape, then one per component."""

    box: np.ndarray
    cells: np.ndarray
    level_set: np.ndarray

    def fixed(self) -> np.ndarray:
        fixed = np.zeros((*self.level_set.shape, len(self.box)), bool)
        x = np.linspace(0, self.box[0], self.cells[0] + 1)
        fixed[0, ..., 0] = True
        fixed[x >= self.box[0] - PATCH - 1e-9, 0, ..., 1] = True
        if len(self.box) == 3:
            fixed[:, :, 0, 2] = True
        return fixed

    def forces(self) -> np.ndarray:
        """Consistent nodal forces, exact also where the patch ends inside a cell."""
        shares = _shares(self.box[0], self.cells[0], PATCH)
        if len(self.box) == 3:
            shares = np.outer(shares, _shares(self.box[2], self.cells[2], self.box[2]))
        forces = np.zeros((*self.level_set.shape, len(self.box)))
        forces[:, -1, ..., 1] = -shares
        return forces


def _shares(length: float, cells: int, loaded: float) -> np.ndarray:
    """The share of each node of a line in an even load on [0, loaded]."""
    covered = np.clip(loaded * cells / length - np.arange(cells), 0, 1)
    shares = np.append(covered - covered**2 / 2, 0) + np.append(0, covered**2 / 2)
    return shares / shares.sum()


def ngsxfem(beam: Beam) -> Work:
    """Cut, number the active cells, assemble with a ghost penalty, factorize and solve."""
    import ngsolve as ng
    import xfem
    from ngsolve.meshes import MakeStructured2DMesh, MakeStructured3DMesh

    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    dim, spacing = len(beam.box), beam.box / beam.cells
    counts = dict(zip(("nx", "ny", "nz"), beam.cells.tolist(), strict=False))
    make = MakeStructured2DMesh if dim == 2 else MakeStructured3DMesh
    mesh = make(True, **counts, mapping=lambda *x: tuple(beam.box * x))
    node = tuple(np.rint(mesh.ngmesh.Coordinates()[:, :dim] / spacing).astype(int).T)
    level_set = ng.GridFunction(ng.H1(mesh, order=1))
    values = beam.level_set[node]
    level_set.vec.FV().NumPy()[:] = np.where(values == 0, 1e-14, values)  # it cannot cut at a node
    fixed, forces = beam.fixed()[node].T.ravel(), beam.forces()[node].T.ravel()
    whole = ng.VectorH1(mesh, order=1, dgjumps=True)
    mu = 1 / (2 * (1 + POISSON))
    lam = 2 * mu * POISSON / (1 - POISSON if dim == 2 else 1 - 2 * POISSON)

    def analyse() -> tuple[int, float]:
        cut = xfem.CutInfo(mesh, level_set)
        active = cut.GetElementsOfType(xfem.HASNEG)
        facets = xfem.GetFacetsWithNeighborTypes(mesh, a=active, b=cut.GetElementsOfType(xfem.IF))
        used = xfem.GetDofsOfElements(whole, active)
        space = ng.Compress(whole, used)
        kept = np.fromiter(used, bool, len(used))
        u, v = space.TnT()
        strain_u, strain_v = ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))
        energy = 2 * mu * ng.InnerProduct(strain_u, strain_v) + lam * ng.div(u) * ng.div(v)
        jumps = (u - u.Other()) * (v - v.Other())
        # The restricted form reserves couplings only across the penalized facets.
        form = xfem.RestrictedBilinearForm(
            space, element_restriction=active, facet_restriction=facets, check_unused=False
        )
        form += energy * xfem.dCut(level_set, xfem.NEG, definedonelements=active, order=2)
        form += 0.01 / spacing.min() ** 2 * jumps * xfem.dFacetPatch(definedonelements=facets)
        form.Assemble()
        load = form.mat.CreateColVector()
        load.FV().NumPy()[:] = forces[kept]
        inverse = form.mat.Inverse(ng.BitArray((~fixed[kept]).tolist()), inverse="sparsecholesky")
        return space.ndof, ng.InnerProduct(load, (inverse * load).Evaluate())

    return analyse


def pymoto(beam: Beam) -> Work:
    """Filter, assemble, solve, differentiate and update by optimality criteria, at volume 0.4."""
    import pymoto as pym

    if len(beam.box) != 2:
        raise SystemExit("pyMOTO is timed in 2D only")
    domain = pym.VoxelDomain(*beam.cells.tolist(), 0, *(beam.box / beam.cells))
    # pyMOTO's nodes run fastest in x.
    fixed = np.flatnonzero(beam.fixed().transpose(1, 0, 2))
    forces = beam.forces().transpose(1, 0, 2).ravel()
    density = pym.Signal("density", np.full(domain.nel, 0.4))
    with pym.Network() as network:
        filtered = pym.DensityFilter(domain, radius=1.6)(density)
        modulus = pym.MathExpression("1e-9 + (1 - 1e-9) * inp0^3")(filtered)
        assemble = pym.AssembleStiffness(domain, bc=fixed, poisson_ratio=POISSON, plane="stress")
        solve = pym.LinSolve(symmetric=True, positive_definite=True)
        compliance = pym.EinSum("i,i->")(solve(assemble(modulus), forces), forces)
    optimizer = pym.OC(density, compliance, network, verbosity=0)

    def step() -> tuple[int, float]:
        optimizer.x, responses, _ = optimizer.step()
        return forces.size, float(responses[0])

    return step


PEERS = {"ngsxfem": (ngsxfem, "xfem"), "pymoto": (pymoto, "pymoto")}


def main() -> None:
    parser = argparse.ArgumentParser(description="Time a peer on the half MBB beam.")
    parser.add_argument("peer", choices=PEERS)
    parser.add_argument("design", type=Path)
    parser.add_argument("--repeats", type=int, default=5, help="timed runs, after one to warm up")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    with np.load(arguments.design) as design:
        beam = Beam(design["box"], design["cells"], design["level_set"])
    # The peers print banners, also from C++. Only the result may reach standard output.
    output = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    prepare, package = PEERS[arguments.peer]
    work = prepare(beam)
    work()
    seconds = []
    for _ in range(arguments.repeats):
        start = time.perf_counter()
        unknowns, compliance = work()
        seconds.append(time.perf_counter() - start)
    result = {
        "seconds": statistics.median(seconds),
        "unknowns": unknowns,
        "version": version(package),
        "compliance": compliance,
    }
    print(json.dumps(result), file=output, flush=True)


if __name__ == "__main__":
    main()
