"""Tell the part from the plain ground around it."""

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.distances import blurred
from embnorm_cli.support.arrays import Floats, block_maxima

# The ground's colour is that of a rim of so many cells. If over this share of the rim has another
# colour, there is no plain ground.
_RIM, _MOST_ON_RIM = 2, 0.25
# The part differs from the ground by this share of Otsu's threshold, so that its pale areas count.
_OF_OTSU = 0.6
# A piece belongs to the part if it has this share of the largest one's area.
_LEAST_PIECE = 0.1
_SOFTNESS = 0.7


def on_part(colours: Floats) -> Floats:
    """From the usual (channels, rows, columns) on the fine grid: 1 on the part, 0 on the ground.

    The result is on the grid of the tokens.
    """
    from skimage.filters import threshold_otsu
    from skimage.morphology import convex_hull_image

    rim = np.ones(colours.shape[1:], bool)
    rim[_RIM:-_RIM, _RIM:-_RIM] = False
    apart = np.linalg.norm(colours - np.median(colours[:, rim], axis=1)[:, None, None], axis=0)
    part = ndimage.binary_opening(apart > _OF_OTSU * threshold_otsu(apart))
    if part[rim].mean() > _MOST_ON_RIM or not part.any():
        part[:] = True
    else:
        labels = ndimage.label(part)[0]
        areas = np.bincount(labels[part])
        part = convex_hull_image((areas >= _LEAST_PIECE * areas.max())[labels])
    return blurred(block_maxima(part, 2).astype(np.float32), _SOFTNESS)
