"""The machine underneath: environment, files, caches, MPI and DOLFINx versions."""
