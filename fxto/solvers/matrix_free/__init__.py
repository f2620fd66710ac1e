"""Solves on 3D grids without a stored matrix, in vector code."""
