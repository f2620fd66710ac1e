"""The problem resolved on the mesh, or on this rank's excerpt of it."""

from dataclasses import dataclass

import numpy as np

from fxto.design.zones import Zones
from fxto.mesh.mesh import Mesh
from fxto.mesh.partition import Ownership
from fxto.micro.flaws.population import Population
from fxto.physics.loads import Loading
from fxto.physics.parts import FixedParts
from fxto.physics.supports import Supports
from fxto.problem.problem import Problem
from fxto.runtime.ranks import Ranks


@dataclass(frozen=True)
class Attachment:
    """A region that must stay joined to the supports."""

    key: str  # in the problem file
    nodes: np.ndarray  # numbers in this rank's mesh
    kept: bool  # all of it stays solid; otherwise some solid must remain in it
    loaded: bool  # cutting it off would shed a load


@dataclass(frozen=True)
class Domain:
    """Which cells and facets each table of the problem means. All ranks have all facets."""

    problem: Problem
    source: Mesh  # as given; of a lattice, the shell
    mesh: Mesh  # without the groups that are kept void; of a lattice, this rank's excerpt
    ranks: Ranks
    ownership: Ownership
    volume: float  # of the design domain: the source, less the fixed parts
    parts: FixedParts
    density: np.ndarray  # (cells,)
    supports: Supports
    loads: list[Loading]
    zones: Zones
    attachments: list[Attachment]
    warnings: list[str]  # about the problem, whatever the design
    memory: float  # the estimate for all ranks together, in bytes
    populations: tuple[Population, ...] = ()  # of flaws

    @property
    def designable(self) -> np.ndarray:
        """(cells,): the share of each that is in no fixed part."""
        return self.parts.blend([1] + [0] * len(self.problem.part))

    @property
    def surfaces(self) -> dict[str, np.ndarray]:
        """By key, the facets that take forces: those of loads, joints, springs and masses."""
        loaded = {f"load.{i}": it.where for i, it in enumerate(self.loads) if not it.load.on_body}
        return loaded | self.supports.surfaces

    def owned(self, values: np.ndarray) -> np.ndarray:
        """From values at the mesh's nodes, those at the nodes that this rank owns."""
        return values[self.ownership.mine]
