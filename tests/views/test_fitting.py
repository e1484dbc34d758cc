"""A view is fitted, stored and applied to other images."""

from dataclasses import replace

import numpy as np
import pytest

from embnorm_cli.presets.cube_v1 import CUBE_V1
from embnorm_cli.presets.image_v1 import IMAGE_V1
from embnorm_cli.presets.paper import BY_KIND as PAPER
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.graphs import solve
from embnorm_cli.settings import Settings
from embnorm_cli.views.sampling import WHOLE
from embnorm_cli.views.view import Source
from tests.helpers import texture

VIEWS = [view for preset in (IMAGE_V1, CUBE_V1, PAPER["image"]) for view, _ in preset.layers]


def source(seed, channels=3, gain=1.0):
    pixels = np.dstack([texture(10 * seed + c, (70, 80)) for c in range(channels)]) * gain
    return Source(Scene(pixels, np.ones((70, 80), bool)))


@pytest.mark.parametrize("channels", [3, 5, 12])
@pytest.mark.parametrize("view", VIEWS)
def test_an_image_alone_is_an_image_on_its_own_stored_axes(view, channels):
    np.savez("axes.npz", **view.fit([source(0, channels)]))
    with np.load("axes.npz", allow_pickle=False) as axes:
        applied = view.describe(source(0, channels), dict(axes))
    alone = view.describe(source(0, channels))
    np.testing.assert_array_equal(applied.points(WHOLE), alone.points(WHOLE))


@pytest.mark.parametrize("view", VIEWS)
def test_fitted_axes_show_a_change_of_light_that_an_image_alone_hides(view):
    view = replace(view, level=0, frame=0) if hasattr(view, "level") else view
    axes = view.fit([source(1), source(2)])

    def change(axes):
        one, other = (view.describe(source(0, gain=g), axes).points(WHOLE) for g in (1.0, 2.0))
        return np.linalg.norm(one, axis=1).mean() / np.linalg.norm(other, axis=1).mean()

    assert change(None) == pytest.approx(1, abs=0.001)
    assert change(axes) < 0.7


def test_axes_fitted_on_several_images_whiten_them_together():
    view, sources = CUBE_V1.layers[0].view, [source(0), source(1, gain=3.0)]
    axes = replace(view, floor=0).fit(sources)
    points = np.vstack([view.describe(one, axes).points(WHOLE) for one in sources])
    np.testing.assert_allclose(np.cov(points.T), np.eye(3), atol=0.01)


def test_a_preset_may_mix_any_kinds_of_view():
    layers = (*CUBE_V1.layers, IMAGE_V1.layers[0], IMAGE_V1.layers[2])
    solved = solve(source(0).scene, replace(CUBE_V1, layers=layers), Settings(), 50, threads=1)
    names = [one.layer.view.name(one.sampling) for one in solved]
    assert names == ["spectra, 20 components", "patches, 8 px", "texture, 11 px"]
