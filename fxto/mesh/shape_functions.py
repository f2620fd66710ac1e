"""Basix's Lagrange shape functions as sums of monomials, which are quick at millions of points."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import basix
import numpy as np


@dataclass(frozen=True, eq=False)
class ShapeFunctions:
    """Those of one cell type and degree."""

    nodes: np.ndarray  # (nodes, dim): their reference coordinates
    exponents: np.ndarray  # (monomials, dim), rising
    coefficients: np.ndarray  # (monomials, nodes)
    slopes: np.ndarray  # (monomials, nodes · dim): the coefficients of the derivatives

    def values(self, points: np.ndarray) -> np.ndarray:
        """(points, nodes)"""
        return self._monomials(points).T @ self.coefficients

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """(points, nodes, dim), by the reference coordinates."""
        return (self._monomials(points).T @ self.slopes).reshape(len(points), *self.nodes.shape)

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        """(monomials, points): each is an earlier one times a coordinate."""
        table, axes = np.empty((len(self.exponents), len(points))), np.ascontiguousarray(points.T)
        table[0] = 1
        for row, (earlier, axis) in zip(table[1:], _recipe(self), strict=True):
            np.multiply(table[earlier], axes[axis], out=row)
        return table


def variant(degree: int) -> Any:
    """Give Basix's name for evenly spaced nodes. Up to second order it has no others."""
    return basix.LagrangeVariant.equispaced if degree > 2 else basix.LagrangeVariant.unset


@cache
def shape_functions(cell_type: str, degree: int) -> ShapeFunctions:
    cell = getattr(basix.CellType, cell_type)
    nodes = np.array(
        basix.create_element(basix.ElementFamily.P, cell, degree, variant(degree)).points
    )
    exponents = np.array(sorted(map(tuple, np.rint(degree * nodes).astype(int))))
    coefficients = np.linalg.inv(np.prod(nodes[:, None] ** exponents, axis=2))
    if degree <= 2:  # they are whole numbers, and so exact at the nodes
        coefficients = np.rint(coefficients)
    lowered = exponents[:, None] - np.eye(nodes.shape[1], dtype=int)  # (monomials, axis, dim)
    is_slope = (lowered[None] == exponents[:, None, None]).all(axis=3)
    slopes = np.einsum("lmi,mi,ma->lai", is_slope, exponents, coefficients)
    return ShapeFunctions(nodes, exponents, coefficients, slopes.reshape(len(exponents), -1))


@cache
def _recipe(functions: ShapeFunctions) -> list[tuple[int, int]]:
    known, recipe = functions.exponents.tolist(), []
    for powers in functions.exponents[1:]:
        axis = int(np.flatnonzero(powers)[0])
        recipe.append((known.index((powers - np.eye(len(powers))[axis]).tolist()), axis))
    return recipe
