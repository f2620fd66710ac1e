import launch  # noqa: F401  (first: it copies the environment before MPI starts)

from fxto.runtime.environment import require_dolfinx

require_dolfinx()
