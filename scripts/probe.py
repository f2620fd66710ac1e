"""Exit with status 0 if this Python has a DOLFINx that fxto can use, and else say why not."""

import sys

try:
    from mpi4py import MPI  # noqa: I001  (the wheel needs MPI loaded first)

    import dolfinx
    import numpy as np
    from petsc4py import PETSc
    from slepc4py import SLEPc  # noqa: F401  (for buckling and frequencies)
except ImportError as error:
    sys.exit(f"fxto needs mpi4py, DOLFINx, petsc4py and slepc4py: {error}")

version = tuple(int(part) for part in dolfinx.__version__.split(".")[:2])
if not (0, 9) <= version <= (0, 11):
    sys.exit(f"DOLFINx {dolfinx.__version__} is not one of 0.9 to 0.11")
if PETSc.ScalarType is not np.float64:
    sys.exit("PETSc is not built for real numbers in double precision")
print(f"DOLFINx {dolfinx.__version__} on {MPI.get_vendor()[0]}, Python {sys.version.split()[0]}")
