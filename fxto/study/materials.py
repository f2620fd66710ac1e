"""From a problem's library and fixed parts to the materials of a model."""

import numpy as np

from fxto.errors import InputError
from fxto.micro.expansion import even_expansion, library_expansion, of_blocks
from fxto.micro.phases import phase_forms
from fxto.micro.tensors import isotropic_stiffness
from fxto.physics.domain import Domain
from fxto.physics.materials import Materials
from fxto.problem.problem import Problem
from fxto.responses.phase_stress import Equivalent
from fxto.runtime.chunks import compact
from fxto.study.tiles import Tiles


def make_materials(domain: Domain, tiles: Tiles, cells: np.ndarray) -> Materials:
    """For some `cells` of the domain's mesh. Collective."""
    problem, library = domain.problem, tiles.tensors
    own = np.array([library.mean(axis=0), *part_tensors(problem, domain.mesh.dim)])
    (fixed, row), strains = domain.parts.stiffness(own, cells), None
    if problem.is_heated:
        of_tiles, of_parts = expansions(problem, tiles)
        of_fixed = domain.parts.expansion(own, np.array([of_tiles.mean(axis=0), *of_parts]), cells)
        strains = np.concatenate([of_tiles, of_fixed])
    tensors = np.concatenate([library, fixed])
    phases = _phases(domain, tiles) if problem.needs_phases else {}
    row, density = compact(row), compact(domain.density[cells])
    return Materials(tensors, len(library), row, density, strains, phases=phases)


def _phases(domain: Domain, tiles: Tiles) -> dict[str, np.ndarray]:
    """A block of many tiles has the mean of their forms. Collective."""
    problem = domain.problem
    forms = phase_forms(problem.material, domain.mesh.dim, problem.seed, domain.ranks.world)
    if tiles.block == 1:
        return forms
    return {name: Equivalent(it).mean[None] for name, it in forms.items()}


def part_tensors(problem: Problem, dim: int) -> list[np.ndarray]:
    return [isotropic_stiffness(it.E, it.nu, dim, problem.material.plane) for it in problem.part]


def expansions(problem: Problem, tiles: Tiles) -> tuple[np.ndarray, list[np.ndarray]]:
    """Give the thermal strain of each of the tiles' tensors, and of each fixed part."""
    material, of_parts = problem.material, []
    strains = library_expansion(material, problem.seed, tiles.library)
    if tiles.block > 1:
        strains = of_blocks(tiles.library, strains, tiles.tensors)
    tensors = part_tensors(problem, 2 if strains.shape[1] == 3 else 3)
    for i, (table, tensor) in enumerate(zip(problem.part, tensors, strict=True)):
        given = material.expansion if table.expansion is None else table.expansion
        if given is None or np.ptp(given):
            raise InputError(f"part.{i}.expansion: a temperature needs it; add it")
        of_parts.append(even_expansion(tensor, float(np.mean(given)), material.plane))
    return strains, of_parts
