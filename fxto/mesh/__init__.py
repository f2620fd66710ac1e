"""Meshes as plain arrays: their cells, regions, and shares on each rank."""
