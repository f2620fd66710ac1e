"""gmsh as a child process, which reads STEP files and runs .geo scripts."""
