"""How `image-v3` differs on a side-scan sweep.

The floor's first echo is a cluster of patches and is bright, so both the early eigenvectors and
the contrast would make it the strongest finding. It lies at one range in every ping, though,
and unlike an object it casts no shadow.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from embnorm_cli.image.contrast import grey_copy
from embnorm_cli.image.presets import Emphasis, Preset
from embnorm_cli.image.views.resampling import units_of
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.side_scan import ALONG, PATCH
from embnorm_cli.sonar.water import certain_water, log_echoes
from embnorm_cli.sonar.waterfall import FULL_SCALE
from embnorm_cli.support.arrays import Floats

# Shadows are sought at half size, up to so many of those pixels from an echo, down and across.
_REACH, _BLUR = (5, 13), 2
# The factor is this power of how many times darker than the floor a shadow is.
_POWER = 0.25
# Rocks and ripples are groups of like patches too, so the early eigenvectors count for less.
_EARLY = 0.3


def is_sweep(scene: Scene) -> bool:
    """Whether it is a raw line, or a picture with speckle and a water column down its middle."""
    return scene.placement.subject == "sonar" or certain_water(scene) is not None


def for_sweeps(preset: Preset, scene: Scene) -> Preset:
    """Each score counts against those at its range, and a shadow takes the place of contrast."""
    shadows = partial(_shadows, logarithmic=scene.placement.subject == "sonar")
    return replace(preset, sweep=True, early=_EARLY, emphasis=Emphasis("shadow", shadows))


def _shadows(scene: Scene, *, logarithmic: bool) -> Floats:
    """The logarithm of the factor, on a grid that covers the scene."""
    units = units_of(scene)
    grey, valid = grey_copy(scene, 2, units)
    if logarithmic:
        logs = grey * (FULL_SCALE / 127 / units.gain.max())
    else:
        logs = log_echoes(grey, 0, float(np.median(grey[valid])) + 1e-3)
    logs = ndimage.uniform_filter(logs, PATCH)
    depth = (ndimage.uniform_filter1d(logs, ALONG + 1, axis=0) - logs) * valid
    deepest = ndimage.maximum_filter(np.maximum(depth, 0), _REACH)
    return np.asarray(_POWER * ndimage.gaussian_filter(deepest, _BLUR))
