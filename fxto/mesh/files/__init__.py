"""From what a mesh file lists to a checked `Mesh` with groups."""
