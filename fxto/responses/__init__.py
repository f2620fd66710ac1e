"""Quantities of a design, their adjoint gradients, and their statistics."""
