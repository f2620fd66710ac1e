"""Microstructures, their homogenized stiffness, and layouts of them on a mesh."""
