"""The code that calls gmsh. It runs only in the child process that `process.py` starts.

Apart like this, gmsh can crash, print, exit or start MPI without harm to the run.
"""
