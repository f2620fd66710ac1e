# fxto's dependencies from conda-forge, with DOLFINx's official builds. See docs/install.md.
name: fxto
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - mpich
  - c-compiler  # forms are compiled when a problem is first run
  - make
  - pip
  # Packages with compiled code. pip adds the rest.
  - h5py
  - matplotlib-base
  - numba
  - python-gmsh
  - pyvista
  - scipy
  - calculix  # judges the exported decks in the tests
