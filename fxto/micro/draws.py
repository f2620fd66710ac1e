"""Random numbers for microstructures: a function of the seed and the cell's number alone."""

import numpy as np

_PURPOSE = int.from_bytes(b"cell")  # keeps these streams apart from the layouts' and the loads'


def cell_generator(seed: int, number: int) -> np.random.Generator:
    """The stream of library entry `number`."""
    return np.random.default_rng([seed, _PURPOSE, number])
