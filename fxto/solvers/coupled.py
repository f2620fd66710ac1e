"""Solving with joints, rigid regions and inertia relief, by the force method.

    K u + B λ = f,    Uᵀ u = C λ

U has the measures, B the patterns of the forces λ, and C the springs' compliance. Statics gives as
many forces as the other supports leave motions N free. Each further one takes a solve, once for
each layout. The load is balanced before it is solved for, and the result then moved along N.
"""

from dataclasses import dataclass

import numpy as np

from fxto.cutfem.patch import Data
from fxto.physics.coupling_terms import CouplingTerms, Patterns
from fxto.physics.supports import GIVEN
from fxto.solvers.choice import Stiffness
from fxto.solvers.rigid import RigidMotions
from fxto.solvers.small import products, solve_small

_STEPS, _SETTLED = 30, 1e-10  # in finding the side on which each bore is pressed


@dataclass(frozen=True)
class Balanced:
    """A load with the forces that balance it, ready for the plain solver."""

    load: np.ndarray
    forces: np.ndarray
    on_clamps: np.ndarray | None = None  # the thermal terms of anchors and rigid regions in it


@dataclass(frozen=True)
class Solution:
    u: np.ndarray  # (owned unknowns, dim)
    forces: np.ndarray  # λ
    motions: list[np.ndarray]  # of the rigid regions, in the mesh's frame


class Coupled:
    """For one stiffness, whose layout and supports are in `data`. All methods are collective."""

    def __init__(self, terms: CouplingTerms, stiffness: Stiffness, data: Data) -> None:
        self.terms, self._rigid = terms, RigidMotions(terms, stiffness, data)
        self._comm, free = terms.system.model.subdomain.comm, len(terms.unheld)
        self._measured = [terms.measured(motion) for motion in terms.unheld]
        # The combinations of forces that balance each other, and how the part yields to them.
        self._redundant = np.linalg.svd(self._work(terms.even))[2][free:].T
        loads = [terms.force(-forces, terms.even) for forces in self._redundant.T]
        stack = np.reshape(loads, (len(loads), *terms.unheld.shape[1:]))
        freed = [self._rigid.freed(*it) for it in zip(stiffness.solve(stack), loads, strict=True)]
        self._virtual = np.concatenate(
            [terms.unheld, np.reshape([u for u, _ in freed], stack.shape)]
        )
        self._amounts = [amounts for _, amounts in freed]
        self._measured += [terms.measured(u) for u, _ in freed]
        self._yielding = np.vstack(
            [np.zeros((free, terms.count)), self._redundant.T @ terms.compliance]
        )

    def balanced(self, load: np.ndarray, state: Data | None = None) -> Balanced:
        """Find the forces, by reciprocity. Those of a `state` press on one side of each bore."""
        terms, on_clamps = self.terms, None if state is None else self._on_clamps(state)
        applied = load if on_clamps is None else load - on_clamps
        work, patterns = products(self._comm, self._virtual, applied[None])[:, 0], terms.even
        forces = solve_small(self._work(patterns) + self._yielding, work)
        for _ in range(0 if state is None else _STEPS):
            before, patterns = forces, terms.patterns(forces)
            forces = solve_small(self._work(patterns) + self._yielding, work)
            if np.linalg.norm(forces - before) <= _SETTLED * np.linalg.norm(forces):
                break
        return Balanced(load + terms.force(forces, patterns), forces, on_clamps)

    def finished(
        self,
        u: np.ndarray,
        balanced: Balanced,
        measures: Patterns | None = None,
        wanted: np.ndarray | float = 0.0,
    ) -> Solution:
        """From the plain solver's u, make one whose measures, less C λ, have the `wanted` values.

        An adjoint is measured by the patterns of its state, and all else by the even ones.
        """
        terms, free, measures = self.terms, len(self.terms.unheld), measures or self.terms.even
        u, amounts = self._rigid.freed(u, balanced.load, balanced.on_clamps)
        missing = (
            wanted + terms.compliance @ balanced.forces - terms.work(terms.measured(u), measures)
        )
        shares = solve_small((self._work(measures) + self._yielding).T, missing)
        amounts = sum((s * it for s, it in zip(shares[free:], self._amounts, strict=True)), amounts)
        whole = terms.freedom.unheld @ shares[:free]
        return Solution(
            u + np.tensordot(shares, self._virtual, 1),
            balanced.forces - self._redundant @ shares[free:],
            [motion + whole for motion in self._rigid.motions(amounts)],
        )

    def _work(self, patterns: Patterns) -> np.ndarray:
        """(virtual motions, forces)"""
        found = [self.terms.work(it, patterns) for it in self._measured]
        return np.reshape(found, (len(found), self.terms.count))

    def _on_clamps(self, data: Data) -> np.ndarray | None:
        system, model = self.terms.system, self.terms.system.model
        if not model.is_heated:
            return None
        body = model.domain.supports.body[model.supported.index[system.supported.facet]]
        return system.supported[body != GIVEN].vector(model.kernels.nitsche_load, data)
