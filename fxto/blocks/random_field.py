"""A library of material properties, and its random layouts over the cells."""

from numbers import Integral, Real
from typing import Any

import numpy as np
import ufl

from fxto.blocks.background import problem_of
from fxto.blocks.measures import Notation
from fxto.blocks.space import Space
from fxto.errors import InputError
from fxto.micro import layouts
from fxto.micro.library import build_library, check_material
from fxto.micro.likeness import Arrangement
from fxto.physics.forms import voigt_index
from fxto.problem.base import Table
from fxto.runtime.collective import on_root
from fxto.study.sampling import Purpose
from fxto.study.tiles import Tiles, make_tiles


class RandomField(ufl.Coefficient):
    """Give each cell a material property at random, from a library of equally likely entries.

    It is a UFL coefficient, so use it in forms as it is. One such assignment of entries to cells
    is a *layout*. Until the first `draw`, every cell has the library's mean.

    Args:
        space: A `Space` of the forms that will use the field.
        library: An array (entries, ...) of numbers, vectors or tensors. Or one of fxto's materials,
            such as `fxto.TwoPhase`, which is homogenized now: the field is then its stiffness
            C_ijkl, and its own keys give the correlation length and the size of its tiles.
        correlation_length: For an array, the distance ℓ within which cells get similar entries. A
            Gaussian field of the correlation exp(−r²/ℓ²) picks them, in the order of their means.
            With 0, cells are independent, so a finer mesh scatters less.
        seed: Fields with different seeds are independent of each other.
    """

    _notation: Notation
    _seed: int
    _length: float  # of the correlation
    _entries: np.ndarray  # (entries, ...)
    _order: np.ndarray  # (entries,): from low to high, which is what antithetic pairs refer to
    _arrangement: Arrangement | None  # picks a material's entries, if they are correlated
    _tiles: np.ndarray  # (local cells,): the number of each one's tile
    _centres: np.ndarray  # (local cells, dim): of those
    _values: np.ndarray  # (local cells, ...): the present layout

    def __init__(
        self, space: Space, library: Any, *, correlation_length: float = 0.0, seed: int = 0
    ) -> None:
        if not isinstance(space, Space):
            raise InputError("RandomField: first give a Space, as in RandomField(V, library)")
        if not (isinstance(correlation_length, Real) and 0 <= correlation_length < np.inf):
            raise InputError("correlation_length: give a length, or 0 for independent cells")
        self._notation, self._seed = space._notation, _whole(seed, "seed")
        self._length, self._arrangement = correlation_length, None
        background = self._notation.background
        if isinstance(library, Table | dict):
            tiles = self._homogenized(library)
            index = voigt_index(background.mesh.dim)
            self._entries = tiles.tensors[:, index[:, :, None, None], index]
            self._order = np.argsort(np.linalg.slogdet(tiles.tensors)[1], kind="stable")
        else:
            self._entries = entries = _checked(library)
            tiles = Tiles(entries, None, 1, entries, 1.0)
            self._order = np.argsort(entries.reshape(len(entries), -1).mean(axis=1), kind="stable")
        self._entries.flags.writeable = False
        self._tiles, self._centres = tiles.locate(background.mesh, background.subdomain.cell_row)
        shape = self._entries.shape[1:]
        self._values = np.broadcast_to(self._entries.mean(axis=0), (len(self._tiles), *shape))
        super().__init__(self._notation.cell_space(*shape))

    @property
    def library(self) -> np.ndarray:
        """The entries that layouts choose from: an array (entries, ...)."""
        return self._entries

    def draw(self, step: int, sample: int = 0) -> None:
        """Give the field a new layout.

        A layout depends only on the seed and these two numbers, so it is the same on any number of
        ranks. Within a step, samples 0 and 1 are an antithetic pair, one low where the other is
        high, and so are 2 and 3, and so on. That lowers the noise of their mean.

        Args:
            step: The number of the optimizer's step. For independent layouts, vary this one.
            sample: The number of the layout within that step.
        """
        pair, is_second = divmod(_whole(sample, "sample"), 2)
        key = self._seed, Purpose.STEP, _whole(step, "step"), 0, 1 + pair
        if self._arrangement:
            ways = range(self._arrangement.ways)
            uniform = np.column_stack([self._uniform((*key, way)) for way in ways])
            entry = self._arrangement.pick(1 - uniform if is_second else uniform)
        else:
            size = len(self._order)
            rank = np.minimum(self._uniform(key) * size, size - 1).astype(np.int64)
            entry = self._order[size - 1 - rank if is_second else rank]
        self._values = self._entries[entry]

    def _uniform(self, key: layouts.Key) -> np.ndarray:
        if self._length:
            return layouts.correlated(key, self._centres, self._length)
        return layouts.independent(key, self._tiles)

    def _homogenized(self, table: Any) -> Tiles:
        if self._length:
            raise InputError("correlation_length: a material has that key itself; give it there")
        background, problem = self._notation.background, problem_of(material=table, seed=self._seed)
        mesh, comm, material = background.mesh, background.subdomain.comm, problem.material
        on_root(comm, lambda: check_material(material, mesh.dim))
        tiles = make_tiles(problem, mesh, build_library(material, mesh.dim, self._seed, comm))
        self._length = material.correlation_length
        if self._length and len(tiles.tensors) > 1:
            self._arrangement = Arrangement(tiles.tensors)
        return tiles


def _checked(library: Any) -> np.ndarray:
    mend = "give an array (entries, ...) of real numbers, or a material such as fxto.TwoPhase"
    try:
        entries = np.asarray(library)
    except ValueError:
        raise InputError(f"library: its entries differ in shape; {mend}") from None
    if entries.dtype.kind not in "iuf" or not (entries.ndim and entries.size):
        raise InputError(f"library: is {library!r:.40}; {mend}")
    if not np.isfinite(entries).all():
        raise InputError("library: has entries that are not finite; remove them")
    return entries.astype(float)


def _whole(number: Any, key: str) -> int:
    if not (isinstance(number, Integral) and int(number) >= 0):
        raise InputError(f"{key}: is {number!r}; give a whole number from 0 up")
    return int(number)
