"""A cube's pixels as points: each is its spectrum."""

from dataclasses import dataclass

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.image.views.resampling import units_of
from embnorm_cli.image.views.view import Footprint, Sampling, Sheet, Source, View, pixel_axis
from embnorm_cli.image.views.whitening import whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class SpectrumView(View):
    """The `dims` leading components of the bands, whitened.

    floor : the share of the largest variance that whitening adds to each.
    blur : σ, in pixels, with which a score is spread.
    """

    dims: int
    floor: float = 1e-3
    blur: float = 0.6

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
            return whitening(spectra, self.dims, self.floor).apply(spectra)

        rows, columns = (pixel_axis(length, self.blur) for length in scene.shape)
        return Sampling(rows, columns, scene.valid, points, self.points)

    def footprint(self, scene: Scene) -> Footprint:
        return Footprint(scene.valid.size, self.dims)

    def name(self, sampling: Sampling) -> str:
        return f"spectra, {self.dims} components"
