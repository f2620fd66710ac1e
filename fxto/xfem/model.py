"""What stays the same for every design: materials, supports, loads and compiled forms."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import ufl

from fxto.mesh.subdomain import Facets, Subdomain
from fxto.problem.structure import Load
from fxto.xfem.conditions import Loading
from fxto.xfem.domain import Domain
from fxto.xfem.forms import forms_for
from fxto.xfem.kernels import Kernel

# The symmetric form is definite only if the penalty outweighs the ghost penalty's weakness.
_PENALTY = {"symmetric": 1000.0, "unsymmetric": 100.0}


@dataclass(frozen=True)
class Layout:
    """A stiffness tensor for each local cell."""

    stiffness: np.ndarray  # (entries, k, k) in Voigt form
    entry: np.ndarray  # (cells,)

    def __getitem__(self, cells: np.ndarray) -> np.ndarray:
        return self.stiffness.take(self.entry[cells], axis=0)


@dataclass(frozen=True)
class Sample:
    """One outcome of all that is random."""

    layout: Layout
    turns: np.ndarray  # (loads, dim, dim): each load's rotation times its magnitude


@dataclass(frozen=True)
class Materials:
    """The library, followed by the materials of the fixed parts."""

    stiffness: np.ndarray  # (library + parts, k, k)
    library_size: int
    part: np.ndarray  # (cells,): the fixed part of each local cell, or -1
    density: np.ndarray  # (cells,)

    @property
    def library(self) -> np.ndarray:
        """(library_size, k, k): the tensors that layouts draw from."""
        return self.stiffness[: self.library_size]

    def layout(self, draw: np.ndarray) -> Layout:
        """From a library entry for each cell."""
        return Layout(self.stiffness, np.where(self.part < 0, draw, self.library_size + self.part))

    def mean(self) -> Layout:
        """The layout in which every designable cell has the library's mean tensor."""
        library, parts = np.split(self.stiffness, [self.library_size])
        return Layout(np.concatenate([library.mean(axis=0)[None], parts]), self.part + 1)


class Kernels:
    """The forms of the state equation, and the derivatives by w of its residual."""

    def __init__(self, cell_type: str, sign: int) -> None:
        f = forms_for(cell_type)
        u, v = ufl.TrialFunction(f.vectors), ufl.TestFunction(f.vectors)
        scalars = ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)
        self.volume = Kernel(f, 1 * f.dx)
        self.strain_products = Kernel(f, ufl.derivative(f.elasticity(f.u, f.u), f.C))
        self.gradient_products = Kernel(f, f.gradient_products(u, v))
        self.ghost_penalty = Kernel(f, f.ghost_penalty(*scalars))
        self.spring = Kernel(f, f.spring(*scalars))
        self.nitsche = Kernel(f, f.nitsche(u, v, sign))
        self.nitsche_load = Kernel(f, f.nitsche_load(v, sign))
        self.body_load = Kernel(f, f.body_load(v))
        self.surface_load = Kernel(f, f.surface_load(v))

        on_supports = f.nitsche(f.u, f.z, sign) - f.nitsche_load(f.z, sign)
        self.d_elasticity = Kernel(f, ufl.derivative(f.elasticity(f.u, f.z), f.w))
        self.d_body_load = Kernel(f, ufl.derivative(f.body_load(f.z), f.w))
        self.d_supports = Kernel(f, ufl.derivative(on_supports, f.w_facet))


_kernels = cache(Kernels)


class Model:
    """The elastic problem on one rank's subdomain. Loaded facets must be kept solid."""

    def __init__(self, domain: Domain, subdomain: Subdomain, materials: Materials) -> None:
        mesh, supports, loads = domain.mesh, domain.supports, domain.loads
        settings = domain.problem.solver
        self.domain, self.forms = domain, forms_for(mesh.cell_type)
        self.subdomain, self.materials, self.settings = subdomain, materials, settings
        self.symmetric = settings.nitsche == "symmetric"
        self.kernels = _kernels(mesh.cell_type, 1 if self.symmetric else -1)
        self.cases = domain.problem.cases  # name → weight
        self.loads: list[Load] = [loading.load for loading in loads]
        self.moves_supports = bool(supports.prescribed.any())
        self.has_body_load = any(load.on_body for load in self.loads)

        self.modulus, peak = _moduli(materials, mesh.dim)
        self.supported: Facets = subdomain.facets(mesh, supports.facets)
        index, cell = self.supported.index, self.supported.cell
        depth = subdomain.cell_volume[cell] / self.supported.area
        gamma = settings.nitsche_penalty or _PENALTY[settings.nitsche]
        self.restraint = supports.restraint[index]
        self.support_data = {
            "held": supports.held[index],
            "prescribed": supports.prescribed[index],
            # The stiffest entry must be outweighed with a ghost penalty of the mean one.
            "penalty": gamma * peak[cell] ** 2 / self.modulus[cell] / depth,
        }

        on_surface = [loading.where for loading in loads if not loading.load.on_body]
        facets = np.unique(np.concatenate([np.zeros(0, dtype=int), *on_surface]))
        self.loaded: Facets = subdomain.facets(mesh, facets)
        # For each attachment, the near cells and their vertices that lie in it.
        self.attached_vertices = [
            np.nonzero(
                np.isin(subdomain.node_id, a.nodes)[subdomain.cells] & subdomain.near[:, None]
            )
            for a in domain.attachments
        ]
        self._nominal = [self._localize(loading, facets) for loading in loads]

    def load_data(self, turns: np.ndarray, case: str) -> dict[str, np.ndarray]:
        """`traction` on the loaded facets, and `body` force in the cells if there is any."""
        dim = self.subdomain.dim
        data = {"traction": np.zeros((len(self.loaded.cell), dim))}
        if self.has_body_load:
            data["body"] = np.zeros((len(self.subdomain.cells), dim))
        for load, nominal, turn in zip(self.loads, self._nominal, turns, strict=True):
            if load.case in (None, case):
                data["body" if load.on_body else "traction"] += nominal @ turn.T
        return data

    def _localize(self, loading: Loading, facets: np.ndarray) -> np.ndarray:
        """The load's density on all local cells, or on all local loaded facets."""
        if loading.load.on_body:
            mass = self.materials.density if loading.load.kind == "acceleration" else 1.0
            return np.outer(loading.where[self.subdomain.cell_id] * mass, loading.density)
        traction = np.zeros((len(facets), self.subdomain.dim))
        traction[np.searchsorted(facets, loading.where)] = loading.density
        return traction[self.loaded.index]


def _moduli(materials: Materials, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the mean and the largest modulus that a layout can give it."""
    normal = np.diagonal(materials.stiffness, axis1=1, axis2=2)[:, :dim]
    library, parts = np.split(normal, [materials.library_size])
    mean, peak = np.r_[library.mean(), parts.mean(axis=1)], np.r_[library.max(), parts.max(axis=1)]
    return mean[materials.part + 1], peak[materials.part + 1]
