"""Metres and degrees on the WGS 84 ellipsoid."""

import numpy as np

from embnorm_cli.support.arrays import Floats

# The equator's radius, and the square of the eccentricity.
_RADIUS, _FLATTENED = 6378137.0, 6.69437999014e-3


def metres_per_degree(latitudes: Floats) -> Floats:
    """(points, 2): east and north."""
    latitudes = np.radians(latitudes)
    bulge = 1 - _FLATTENED * np.sin(latitudes) ** 2
    radii = [np.cos(latitudes) / np.sqrt(bulge), (1 - _FLATTENED) / bulge**1.5]
    return np.asarray(np.radians(_RADIUS * np.column_stack(radii)))


def metres_between(starts: Floats, ends: Floats, in_degrees: bool) -> Floats:
    """(points, 2): east and north, for places that are close. They are in degrees or in metres."""
    if not in_degrees:
        return np.asarray(ends - starts)
    return np.asarray(((ends - starts + 180) % 360 - 180) * metres_per_degree(starts[:, 1]))
