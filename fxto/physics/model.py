"""What stays the same for every design: materials, supports, loads and compiled forms."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import ufl

from fxto.cutfem.kernels import Kernel
from fxto.cutfem.lumping import covered_facets, lumped_facets
from fxto.cutfem.nested_cut import NestedCut, cut_nested
from fxto.cutfem.smooth import subdivided
from fxto.cutfem.subcells import Subcells, make_subcells
from fxto.mesh.cover import Cover
from fxto.mesh.mesh import Mesh
from fxto.mesh.rim import rim_points, touches
from fxto.mesh.subdomain import Subdomain
from fxto.physics.couplings import Carried
from fxto.physics.domain import Domain
from fxto.physics.forms import Forms, forms_for
from fxto.physics.loads import Loading, on_body
from fxto.physics.materials import Materials, Sample
from fxto.problem.conditions import Load
from fxto.runtime.chunks import compact, spans

# By the elements' degree. The symmetric form is definite only if the penalty outweighs the ghost
# penalty's weakness.
_PENALTY = {"symmetric": {1: 1000.0, 2: 2000.0}, "unsymmetric": {1: 100.0, 2: 100.0}}
# Through the middle of cells, more than is needed would lock them.
_PENALTY_ON_GRID = {"symmetric": {1: 400.0, 2: 2000.0}, "unsymmetric": {1: 100.0, 2: 100.0}}
_KEPT = 1e-3  # of a cell: how far below zero φ is held under a load
_GHOST_SHARE = {1: 1.0, 2: 0.1}  # of solver.ghost_penalty


class Kernels:
    """The forms of the state equation, and the derivatives by w of its residual."""

    def __init__(self, f: Forms, sign: int) -> None:
        u, v = ufl.TrialFunction(f.vectors), ufl.TestFunction(f.vectors)
        scalars = ufl.TrialFunction(f.scalars), ufl.TestFunction(f.scalars)
        self.volume = Kernel(f, 1 * f.dx)
        self.energy = Kernel(f, f.elasticity(f.u, f.u))
        self.strain_products = Kernel(f, ufl.derivative(f.elasticity(f.u, f.u), f.C))
        self.gradient_products = Kernel(f, f.gradient_products(u, v))
        self.ghost_penalty = Kernel(f, f.ghost_penalty(*scalars))
        self.spring = Kernel(f, f.spring(*scalars))
        self.nitsche = Kernel(f, f.nitsche(u, v, sign))
        self.surface_products = Kernel(f, f.surface_products(u, scalars[1]))
        self.surface_mass = Kernel(f, f.surface_mass(*scalars))
        self.nitsche_load = Kernel(f, f.nitsche_load(v, sign))
        self.support_force = Kernel(f, f.support_force(f.u, v))
        self.body_load = Kernel(f, f.body_load(v))
        self.surface_load = Kernel(f, f.surface_load(v))

        on_supports = f.nitsche(f.u, f.z, sign) - f.nitsche_load(f.z, sign)
        self.d_elasticity = Kernel(f, ufl.derivative(f.elasticity(f.u, f.z), f.w))
        self.d_body_load = Kernel(f, ufl.derivative(f.body_load(f.z), f.w))
        self.thermal_load = Kernel(f, f.thermal_load(v))
        self.d_thermal_load = Kernel(f, ufl.derivative(f.thermal_load(f.z), f.w))
        self.nitsche_action = Kernel(f, f.nitsche(f.u, v, sign))
        self.momentum = Kernel(f, f.mass(f.u, v))
        self.d_mass = Kernel(f, ufl.derivative(f.mass(f.u, f.z), f.w))
        self.d_supports = Kernel(f, ufl.derivative(on_supports, f.w_facet))


_kernels = cache(Kernels)


class Model:
    """The elastic problem on one rank's subdomain. Loaded facets must be kept solid."""

    def __init__(
        self,
        domain: Domain,
        subdomain: Subdomain,
        materials: Materials,
        subcells: Subcells | None = None,
    ) -> None:
        """With `subcells` the elements are of second order, and the call is collective."""
        mesh, supports, loads = domain.mesh, domain.supports, domain.loads
        settings, degree, curved = domain.problem.solver, 1, False
        if subcells is not None:
            self.subcells, degree, curved = subcells, 2, subcells.is_curved
            subdomain = subcells.with_curved_families() if curved else subdomain
        self.domain, self.degree = domain, degree
        self.couplings, self.is_heated = supports.couplings, domain.problem.is_heated
        # A submodel has no freedom, and takes the inertia of a part in free flight as a load.
        is_falling = self.couplings.relief and not supports.freedom
        spins = is_falling or any(it.load.spin for it in loads)
        self.forms = forms_for(
            mesh.cell_type, mesh.trim is not None, degree, curved, self.is_heated, spins
        )
        self.subdomain, self.materials, self.settings = subdomain, materials, settings
        # The sides of the cells, if they are equal and upright.
        self.brick = mesh.spacing if mesh.dim == 3 and not curved else None
        self._ghost_penalty = _GHOST_SHARE[degree] * settings.ghost_penalty
        self.symmetric = settings.nitsche == "symmetric"
        self.kernels = _kernels(self.forms, 1 if self.symmetric else -1)
        self.cases = domain.problem.cases  # name → weight
        self.loads: list[Load] = [loading.load for loading in loads]
        self.moves_supports = bool(supports.prescribed.any())
        self.seeks_modes = any(map(domain.problem.uses, ("buckling", "frequency")))
        self.imposes_strain = self.moves_supports or self.is_heated
        self.has_body_load = spins or any(it.body_force or it.acceleration for it in self.loads)

        self.modulus, peak = _moduli(materials, mesh.dim)
        self.supported = lumped_facets(
            mesh, subdomain, supports.facets, supports.place, supports.share, degree
        )
        index, cell = self.supported.index, self.supported.cell
        if mesh.trim is None:
            depth, gamma = (
                subdomain.cell_volume[cell] / self.supported.area,
                _PENALTY[settings.nitsche],
            )
        else:
            depth, gamma = subdomain.cell_size[cell], _PENALTY_ON_GRID[settings.nitsche]
        # The stiffest entry must be outweighed with a ghost penalty of the mean one.
        penalty = (
            (settings.nitsche_penalty or gamma[degree])
            * peak[cell] ** 2
            / self.modulus[cell]
            / depth
        )
        self.restraint = supports.restraint[index]
        self.set_of = supports.set_of
        # A spring is Nitsche's method with a share of each term. Its flux is then the spring's.
        self.firmness = 1 / (1 + penalty / supports.bedding[index])[:, None, None]
        self.support_data = [  # by set
            {"held": self.firmness * held[index], "prescribed": given[index], "penalty": penalty}
            for held, given in zip(supports.held, supports.prescribed, strict=True)
        ]

        covers = {i: it.cover for i, it in enumerate(loads) if not it.load.on_body}
        merged, rows = _merged(mesh, [*covers.values(), *self.couplings.covers])
        self._loaded_rows = dict(zip(covers, rows, strict=False))  # by load, among `merged`
        self.pad_rows = rows[len(covers) :]  # likewise
        self.loaded_count = len(merged.rows)
        self.loaded = covered_facets(mesh, subdomain, merged, degree)
        # For each attachment, the near cells and their vertices that lie in it.
        self.attached_vertices = [
            np.nonzero(
                np.isin(subdomain.node_row, a.nodes)[subdomain.cells] & subdomain.near[:, None]
            )
            for a in domain.attachments
        ]

    @cached_property
    def subcells(self) -> Subcells:
        return make_subcells(self.domain.mesh, self.subdomain)

    def nested_cut(self, level_set: np.ndarray, fit: bool = True) -> NestedCut:
        """Cut the sub-cells, from φ at the local nodes. For `fit`, see `subdivided`. Collective."""
        subcells, cells = self.subcells, self.subdomain.cells
        found = subdivided(subcells, level_set, bool(self.domain.problem.design.smooth), fit)
        # A smooth φ may overshoot between solid nodes, and must not shed a load by that.
        loaded = self.loaded.cell[(level_set[cells[self.loaded.cell]] < 0).all(axis=1)]
        nodes = subcells.cells[spans(subcells.first, np.unique(loaded))[1]].ravel()
        is_loaded = np.zeros((len(subcells.points), 1), np.float32)
        is_loaded[nodes] = 1
        kept = (subcells.sharing.add_up(is_loaded)[:, 0] > 0) & (found.for_cutting >= 0)
        found.for_cutting[kept] = found.values[kept] = -_KEPT * self.domain.mesh.typical_size
        return cut_nested(subcells, found)

    @cached_property
    def first_order(self) -> "Model":
        """The model with first-order elements, which is the coarse level of second-order ones."""
        model = Model(self.domain, self.subdomain, self.materials)
        model._ghost_penalty = self._ghost_penalty
        return model

    def softened(self, softness: np.ndarray) -> "Model":
        """The model whose mean layout, penalties and body loads have a factor in each cell."""
        model, at_supports = copy.copy(self), softness[self.supported.cell]
        model.materials = replace(self.materials, softness=softness)
        model.modulus = self.modulus * softness
        if self.subdomain.trim is not None:  # a cut cell leans on neighbours that may be softer
            at_supports = np.ones(len(at_supports))
        model.support_data = [
            d | {"penalty": at_supports * d["penalty"]} for d in self.support_data
        ]
        return model

    @cached_property
    def closed_pressure(self) -> dict[str, bool]:
        """For each case that has a pressure, whether all its rims lie on that case's supports."""
        mesh, supports, closed = self.domain.mesh, self.domain.supports, {}
        for case, number in self.set_of.items():
            held = np.unique(supports.facets[supports.held[number].any(axis=(1, 2))])
            acting = [it for it in self.domain.loads if it.load.case in (None, case)]
            if rims := [rim_points(mesh, it.where) for it in acting if it.load.pressure]:
                closed[case] = bool(touches(mesh, held, np.concatenate(rims)).all())
        return closed

    def ghost_factor(self, cells: np.ndarray) -> np.ndarray:
        """γ E of the ghost penalty between pairs of cells (n, 2)."""
        return self._ghost_penalty * np.minimum(*self.modulus[cells.T])

    def load_data(
        self, sample: Sample, case: str, carried: Carried | None = None
    ) -> dict[str, np.ndarray]:
        """Give the coefficients of the forms of the loads.

        By default, all that is `carried` by the couplings is the weight of the point masses.
        """
        carried = carried or self.couplings.weights(self.loads, sample.turns, case)
        traction, pressure = self.on_pads(carried.tractions), np.zeros(self.loaded_count)
        for i, rows in self._loaded_rows.items():
            if (loading := self.domain.loads[i]).load.acts_in(case):
                traction[rows] += (density := loading.turned(sample.turns[i]))
                if loading.load.pressure:
                    normals = self.domain.mesh.boundary.normal[loading.where]
                    pressure[rows] -= np.sum(density * normals, axis=1)
        index = self.loaded.index
        data = {"traction": traction[index], "pressure": pressure[index]}
        if self.is_heated:
            data["swelling"] = self.swelling(sample, case)
        return data | (self._on_body(sample.turns, case, carried) if self.has_body_load else {})

    def on_pads(self, tractions: Sequence[np.ndarray]) -> np.ndarray:
        """(all loaded facets, dim): add up a traction on each pad."""
        total = np.zeros((self.loaded_count, self.subdomain.dim))
        for rows, traction in zip(self.pad_rows, tractions, strict=True):
            total[rows] += traction
        return total

    def swelling(self, sample: Sample, case: str) -> np.ndarray:
        """(cells, k): the strain of free expansion."""
        rise, layout = np.zeros(len(self.subdomain.cells)), sample.layout
        for loading, turn in zip(self.domain.loads, sample.turns, strict=True):
            if loading.load.temperature and loading.load.acts_in(case):
                rise += turn[0, 0] * loading.load.temperature * self._covered(loading)
        assert layout.expansion is not None
        return rise[:, None] * layout.expansion[layout.entry]

    def _on_body(self, turns: np.ndarray, case: str, carried: Carried) -> dict[str, np.ndarray]:
        materials, dim, count = self.materials, self.subdomain.dim, len(self.subdomain.cells)
        fields = [(materials.density, carried.inertia)] if carried.inertia else []
        for loading, turn in zip(self.domain.loads, turns, strict=True):
            if loading.load.on_body and loading.load.acts_in(case):
                mass = materials.density if loading.load.on_mass else 1.0
                fields.append((self._covered(loading) * mass, on_body(loading.load, turn, dim)))
        data = {"body": np.zeros((count, dim))}
        data |= {"body_slope": np.zeros((count, dim, dim))} if self.forms.spins else {}
        for amount, field in fields:
            amount = amount if materials.softness is None else amount * materials.softness
            for total, part in zip(data.values(), field, strict=False):
                total += np.multiply.outer(amount, part)
        return data

    def _covered(self, loading: Loading) -> np.ndarray:
        return loading.cover.spread(len(self.domain.mesh.cells))[self.subdomain.cell_row]


def _moduli(materials: Materials, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """For each cell, the mean and the largest modulus that a layout can give it."""
    normal = np.diagonal(materials.stiffness, axis1=1, axis2=2)[:, :dim]
    library, parts = np.split(normal, [materials.library_size])
    mean, peak = np.r_[library.mean(), parts.mean(axis=1)], np.r_[library.max(), parts.max(axis=1)]
    return compact(mean[materials.part + 1]), peak[materials.part + 1]


def _merged(mesh: Mesh, covers: list[Cover]) -> tuple[Cover, list[np.ndarray]]:
    """List the facets of all loads, with each load's rows. Loads share only whole facets."""
    none = Cover(np.zeros(0, np.int64), np.zeros(0), np.zeros((0, mesh.dim)))
    every = Cover(
        *(
            np.concatenate(c)
            for c in zip(*(vars(it).values() for it in (none, *covers)), strict=True)
        )
    )
    keys = np.where(every.partial, len(mesh.boundary.cell) + np.arange(len(every.rows)), every.rows)
    _, first, row = np.unique(keys, return_index=True, return_inverse=True)
    rows = np.split(row, np.cumsum([len(it.rows) for it in covers]))[:-1]
    return Cover(every.rows[first], every.share[first], every.centre[first]), rows
