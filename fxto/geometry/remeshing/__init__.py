"""Even triangles on a surface, which keep the edges between its faces."""
