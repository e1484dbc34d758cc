"""The angle of a round part, from the marks along rings around its centre."""

import numpy as np
from scipy import fft, ndimage

from embnorm_cli.parts.registration.planes import mapped
from embnorm_cli.support.arrays import Array, Floats

# So many rings reach out to this radius in units, and each has so many points.
_RINGS, _RADIUS, _POINTS = 48, 0.5, 360
# The slowest waves around a ring come from the light, and from a centre that is a little off.
_SLOWEST = 6
# The angle is read off a correlation that is so many times finer than the rings.
_FINER = 8


def rings(planes: Floats, to_pixels: Floats, centre: tuple[float, float]) -> Array:
    """The spectrum of each ring of each plane. `to_pixels` leads from units to the planes."""
    radii = np.linspace(0.1, 1, _RINGS)[:, None, None] * _RADIUS
    angles = np.linspace(0, 2 * np.pi, _POINTS, endpoint=False)
    points = mapped(to_pixels, centre + radii * np.column_stack([np.cos(angles), np.sin(angles)]))
    places = np.moveaxis(points, -1, 0) - 0.5
    values = [ndimage.map_coordinates(plane, places, order=1, mode="nearest") for plane in planes]
    spectra = fft.rfft(np.vstack(values))
    spectra[:, :_SLOWEST] = 0
    # Each ring counts alike, or the rim, where the least error shows most, would decide.
    return np.asarray(spectra / (np.linalg.norm(spectra, axis=1, keepdims=True) + 1e-6))


def spin_between(theirs: Array, ours: Array, most: float) -> tuple[float, float]:
    """By how many radians, up to `most`, our rings are turned; and their correlation then."""
    count = _FINER * _POINTS
    matches = fft.irfft((ours * theirs.conj()).mean(axis=0), count) * count / 2
    angles = 2 * np.pi * fft.fftfreq(count)
    best = int(np.argmax(np.where(np.abs(angles) <= most, matches, -np.inf)))
    return float(angles[best]), float(matches[best])
