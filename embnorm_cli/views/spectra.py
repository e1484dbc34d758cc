"""A cube's pixels as points: each is its spectrum."""

import numpy as np

from embnorm_cli.arrays import Floats
from embnorm_cli.errors import InputError
from embnorm_cli.presets import View
from embnorm_cli.scene import Scene
from embnorm_cli.views.sampling import Sampling, Sheet, pixel_axis
from embnorm_cli.views.scales import units_of
from embnorm_cli.views.whitening import whiten


def spectrum_view(view: View, scene: Scene) -> Sampling:
    """Whitened leading components of the bands."""
    if scene.pixels.shape[2] == 1:
        raise InputError("one band is no spectrum. Leave --preset out.")
    units = units_of(scene)

    def points(sheet: Sheet) -> Floats:
        valid = scene.valid[sheet]
        spectra = units.apply(scene.pixels[sheet], valid)[valid]
        return whiten(np.ascontiguousarray(spectra), view.dims, 1e-3)

    rows, columns = (pixel_axis(length, blur=0.6) for length in scene.shape)
    return Sampling(view, rows, columns, scene.valid, points)
