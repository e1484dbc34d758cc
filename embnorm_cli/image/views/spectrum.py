"""A cube's pixels as points: each is its spectrum."""

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import units_of
from embnorm_cli.image.views.view import Footprint, Sampling, Sheet, View, pixel_axis
from embnorm_cli.image.views.whitening import whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats

# So many components are kept, and a score is spread with this σ in pixels.
_DIMS, _BLUR = 20, 0.6


class SpectrumView(View):
    """The leading components of the bands, whitened."""

    def describe(self, source: Source) -> Sampling:
        scene = source.scene
        if scene.pixels.shape[2] == 1:
            raise InputError(
                "this preset needs several bands, and the image has one",
                f"Leave {spelled('--preset')} out.",
                option="--preset",
            )
        units = units_of(scene)

        def points(sheet: Sheet) -> Floats:
            valid = scene.valid[sheet]
            spectra = np.ascontiguousarray(units.apply(scene.pixels[sheet], valid)[valid])
            return whitening(spectra, _DIMS, floor=1e-3).apply(spectra)

        rows, columns = (pixel_axis(length, _BLUR) for length in scene.shape)
        return Sampling(rows, columns, scene.valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(scene.valid.size, _DIMS)

    def name(self, sampling: Sampling) -> str:
        return f"spectra, {_DIMS} components"
