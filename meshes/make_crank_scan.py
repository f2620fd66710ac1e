"""Make up crank_scan.tif: a segmented scan of a porous alloy, for the demo `fatigue_crank`.

No real specimen lies behind it. Its pores are spheroids in random places and directions. Their
√area is exponential above a least size, so that the largest has a Gumbel law.
"""

from pathlib import Path

import numpy as np
import tifffile
from scipy.spatial.transform import Rotation

VOXELS = 256  # along each side
PORES = 500  # in that cube, on average
LEAST, SCALE = 3.0, 1.2  # of the √area, in voxels
FLATTEST = 0.4  # a pore's thickness over its width


def made_up_pores(random, voxels=VOXELS, pores=PORES, least=LEAST, scale=SCALE):
    """Give their mask. Some lie across the border, as in a cube that is cut from a larger piece."""
    found, margin = np.zeros((voxels,) * 3, dtype=bool), least + 10 * scale
    for _ in range(random.poisson(pores * (1 + 2 * margin / voxels) ** 3)):
        centre = random.uniform(-margin, voxels + margin, 3)
        radius = (least + random.exponential(scale)) / np.sqrt(np.pi)
        axes = Rotation.random(None, random).as_matrix() / [1, 1, random.uniform(FLATTEST, 1)]
        ends = np.clip([np.floor(centre - radius), np.ceil(centre + radius) + 1], 0, voxels)
        box = tuple(map(slice, *ends.astype(int)))
        arms = np.moveaxis(np.mgrid[box], 0, -1) - centre
        found[box] |= np.linalg.norm(arms @ axes, axis=-1) < radius
    return found


if __name__ == "__main__":
    solid = ~made_up_pores(np.random.default_rng(1))
    path = Path(__file__).with_name("crank_scan.tif")
    tifffile.imwrite(path, 255 * solid.astype(np.uint8), compression="zlib")
