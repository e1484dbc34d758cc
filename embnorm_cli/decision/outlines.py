"""The outlines of labelled regions, as polygons along pixel edges."""

import numpy as np
from scipy import ndimage

from embnorm_cli.support.arrays import Integers, Mask


def outlines(labels: Integers) -> list[Integers]:
    """For labels 1, 2, ...: the corners (x, y) of the region's outer edge, clockwise."""
    found = []
    for number, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        inside = np.pad(labels[rows, columns] == number, 1)
        found.append(_trace(inside) + np.array([columns.start - 1, rows.start - 1]))
    return found


def _trace(inside: Mask) -> Integers:
    """Walk with the region on the right. Turning left first joins pixels that touch at a corner."""
    top, left = divmod(int(np.argmax(inside)), inside.shape[1])
    x, y, dx, dy = left + 1, top, 1, 0
    corners = [(left, top)]
    while (x, y) != (left, top):
        ahead_left = inside[y + (dy - dx - 1) // 2, x + (dx + dy - 1) // 2]
        ahead_right = inside[y + (dy + dx - 1) // 2, x + (dx - dy - 1) // 2]
        if ahead_left or not ahead_right:
            corners.append((x, y))
            dx, dy = (dy, -dx) if ahead_left else (-dy, dx)
        x, y = x + dx, y + dy
    return np.array(corners, np.int32)
