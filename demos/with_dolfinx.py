"""A DOLFINx mesh in, and a DOLFINx Function out

Run it with `python with_dolfinx.py`, or under `mpirun`. In ParaView, steps.xdmf plays the run.
"""

from mpi4py import MPI  # isort: skip (with the wheel, this must come before dolfinx)

import numpy as np
import ufl
from dolfinx import fem, io, mesh

import fxto

FOLDER, WALL = "runs/with_dolfinx", 1

# A tapered plate, whose wall is a tag. The loaded tip is given by a marker function.
plate = mesh.create_rectangle(MPI.COMM_WORLD, [(0, -0.5), (2, 0.5)], (80, 40))
plate.geometry.x[:, 1] *= 1 - plate.geometry.x[:, 0] / 4
wall = mesh.locate_entities_boundary(plate, 1, lambda x: np.isclose(x[0], 0))
tags = mesh.meshtags(plate, 1, np.sort(wall), WALL)

problem = fxto.Problem(
    mesh=fxto.from_dolfinx(plate, tags),
    material=fxto.Orthotropic(E1=2, E2=1, G12=0.5, nu12=0.3, scatter=0.2, tile_size=0.05),
    support=fxto.Support(where=WALL),
    load=fxto.Load(where=lambda x: np.isclose(x[0], 2) & (abs(x[1]) < 0.06), force=(0, -1)),
    constraint=fxto.Constraint(response="volume", max=0.4),
    optimizer=fxto.Optimizer(iterations=100),
    verify=fxto.Verify(samples=200),
)

with io.XDMFFile(plate.comm, "steps.xdmf", "w") as film:
    film.write_mesh(plate)

    def record(step):
        if step.iteration % 5 == 0:
            film.write_function(step.level_set(plate), step.iteration)

    fxto.run(problem, FOLDER, overwrite=True, callback=record)

result = fxto.result(FOLDER)
level_set = result.level_set(plate)
solid = ufl.conditional(level_set < 0, 1, 0) * ufl.dx(metadata={"quadrature_degree": 6})
area = plate.comm.allreduce(fem.assemble_scalar(fem.form(solid)))
if plate.comm.rank == 0:
    energy = result.summary["verified"]["strain_energy"]
    print("Ψ: {value:.2f}, with a std of {std:.2f}".format_map(energy))
    print(f"area: {area:.3f} by DOLFINx, {result.solid().area:.3f} by PyVista")
