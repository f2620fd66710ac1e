"""The supports of the antisymmetric modes, which a model with planes of symmetry cannot show.

A symmetric motion has no normal component on such a plane. An antisymmetric one has nothing else.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from fxto.mesh.planes import Plane
from fxto.physics.rigid_motions import restraint

_SQUARE = 1e-6  # the cosine between two planes at right angles


@dataclass(frozen=True)
class Mirrored:
    """The supports of modes that are antisymmetric in some planes, and symmetric in the rest."""

    keys: list[str]  # of the supports that stand for those planes
    held: np.ndarray  # (fixities, dim, dim), as in `Supports`
    restraint: np.ndarray  # (fixities, modes, modes)
    normals: np.ndarray  # (fixities, dim): of those planes, and zero off them


@dataclass(frozen=True)
class Mirrors:
    """What the planes of symmetry of one set of supports call for."""

    sets: list[Mirrored]
    oblique: list[str]  # the keys of two planes that are not at right angles; then there are none
    coupled: list[str] = field(
        default_factory=list
    )  # those of all planes, likewise, with couplings


def find_mirrors(
    planes: list[tuple[Plane, np.ndarray]], total: np.ndarray, corners: np.ndarray, coupled: bool
) -> Mirrors:
    """From each plane with its fixities, and the sum of all supports' projectors on each fixity.

    `corners` are points of the fixities, as `restraint` takes them. If the part is `coupled`, by
    joints, masses, rigid regions or inertia relief, those would need antisymmetric forms too.
    """
    if coupled:
        return Mirrors([], [], list(dict.fromkeys(plane.key for plane, _ in planes)))
    dim, distinct = total.shape[1], list[list[tuple[Plane, np.ndarray]]]()
    for plane, fixities in planes:  # two that face the same way are one, as both bound the mesh
        same = [group for group in distinct if group[0][0].normal @ plane.normal > 1 - _SQUARE]
        distinct += [] if same else [[]]
        (same or distinct)[-1].append((plane, fixities))
    for (a, _), (b, _) in itertools.combinations([group[0] for group in distinct], 2):
        if abs(a.normal @ b.normal) > _SQUARE:
            return Mirrors([], list(dict.fromkeys([a.key, b.key])))
    sets = []
    for count in range(1, len(distinct) + 1):
        for groups in itertools.combinations(distinct, count):
            flipped, normals = total.copy(), np.zeros(total.shape[:2])
            chosen = list(itertools.chain(*groups))
            for plane, fixities in chosen:
                along = np.outer(plane.normal[:dim], plane.normal[:dim])
                flipped[fixities] += np.eye(dim) - 2 * along
                normals[fixities] = plane.normal[:dim]
            held = np.linalg.pinv(flipped, 1e-6, hermitian=True) @ flipped
            keys = list(dict.fromkeys(plane.key for plane, _ in chosen))
            sets.append(Mirrored(keys, held, restraint(corners, held), normals))
    return Mirrors(sets, [])
