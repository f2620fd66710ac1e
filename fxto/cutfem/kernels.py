"""Compiled FFCx kernels, called piece by piece on arrays of our own numbering."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from dolfinx.jit import ffcx_jit
from llvmlite import ir
from mpi4py import MPI
from numba import njit, types
from numba.extending import intrinsic

from fxto.cutfem.symbols import Form, Input, Symbols
from fxto.runtime.jit import precompiled


class AnyKernel(Protocol):
    """What a patch needs of a `Kernel`, so that a faster one can stand in for it."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def inputs(self) -> list[Input]: ...

    def __call__(self, corners: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray: ...


class Kernel:
    """A form with one type of integral, compiled on first use. Facet integrals see facet 0."""

    def __init__(self, symbols: Symbols, form: Form) -> None:
        self.form = form
        self._declared = symbols.inputs
        sides = 2 if form.integrals()[0].integral_type() == "interior_facet" else 1
        self.shape = tuple(sides * argument.ufl_element().dim for argument in form.arguments())

    @property
    def inputs(self) -> list[Input]:
        """The coefficients that the kernel reads, in order."""
        return self._compiled[1]

    def __call__(self, corners: np.ndarray, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Element tensors (n, *shape), from corners (n, vertices, dim) and values (n, …)."""
        n = len(corners)
        tensors = np.zeros((n, math.prod(self.shape)))
        if n:
            columns = [values[name].reshape(n, -1) for name, _ in self.inputs]
            packed = np.empty((n, sum(column.shape[1] for column in columns)))
            np.concatenate([packed[:, :0], *columns], axis=1, out=packed)
            values_now = [np.ravel(constant.value) for constant in self.form.constants()]
            constants = np.concatenate([np.zeros(0), *values_now])
            for address in self._compiled[0]:
                _tabulate(address, tensors, packed, constants, np.ascontiguousarray(corners))
        return tensors.reshape(n, *self.shape)

    @cached_property
    def _compiled(self) -> tuple[list[int], list[Input], Any]:
        form, module, _ = ffcx_jit(MPI.COMM_SELF, self.form, **precompiled(self.form))
        kind = ("cell", "exterior_facet", "interior_facet")
        at = kind.index(self.form.integrals()[0].integral_type())
        addresses = [
            int(module.ffi.cast("uintptr_t", form.form_integrals[i].tabulate_tensor_float64))
            for i in range(form.form_integral_offsets[at], form.form_integral_offsets[at + 1])
        ]
        used = [form.original_coefficient_positions[i] for i in range(form.num_coefficients)]
        return addresses, [self._declared[self.form.coefficients()[i]] for i in used], module


@intrinsic
def _call(context: Any, address: Any, a: Any, w: Any, c: Any, x: Any, zeros: Any) -> Any:
    """Call tabulate_tensor(A, w, c, x, facets, permutations, data) at a plain address.

    An address, unlike a CFFI function, lets Numba cache the caller. DOLFINx 0.9's kernels have no
    seventh argument, and C's calling conventions let them ignore it.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.IntType(8).as_pointer()
        function = ir.FunctionType(ir.VoidType(), [pointer] * 7).as_pointer()
        a, w, c, x, zeros = (builder.inttoptr(value, pointer) for value in arguments[1:])
        call = [a, w, c, x, zeros, zeros, pointer(None)]
        builder.call(builder.inttoptr(arguments[0], function), call)

    return types.void(address, a, w, c, x, zeros), generate


@njit(cache=True)
def _tabulate(
    address: int,
    tensors: np.ndarray,
    packed: np.ndarray,
    constants: np.ndarray,
    corners: np.ndarray,
) -> int:
    x, zeros = np.zeros((corners.shape[1], 3)), np.zeros(2, np.int32)
    for n in range(len(corners)):
        for vertex in range(corners.shape[1]):
            for i in range(corners.shape[2]):
                x[vertex, i] = corners[n, vertex, i]
        a, w, c = tensors[n].ctypes.data, packed[n].ctypes.data, constants.ctypes.data
        _call(address, a, w, c, x.ctypes.data, zeros.ctypes.data)  # type: ignore[call-arg]
    return x.size + zeros.size  # a last use, or Numba would free them once it has their addresses
