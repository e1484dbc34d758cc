import numpy as np
import pytest
from PIL import Image

from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.resampling import shrunk
from embnorm_cli.image.views.view import Sampling, pixel_axis
from embnorm_cli.image.views.whitening import principal_axes, whitening
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import block_maxima
from embnorm_cli.support.machine import Resources
from tests.helpers import texture


def finest_copy(image):
    source = Source(Scene(image[..., None], np.ones(image.shape, bool)), Resources())
    return source.copy(None, 0, shortest=8)


@pytest.mark.parametrize("shape", [(10, 10), (86, 86), (666, 166), (3, 40_000), (9000, 2)])
def test_sheets_hold_every_point_once_and_none_is_too_large(shape):
    axes = [pixel_axis(length, 0) for length in shape]
    taken = np.zeros(shape, int)
    for sheet in Sampling(*axes, np.ones(shape, bool), np.zeros, 3000).sheets():
        taken[sheet] += 1
        assert taken[sheet].size <= 1.4 * 3000
    assert (taken == 1).all()


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ((448, 448), (448, 448)),
        ((448, 449), (224, 225)),
        ((3000, 2000), (1500, 1000)),
        ((31, 9000), (31, 9000)),
        ((32, 9000), (16, 4500)),
    ],
)
def test_a_large_image_is_halved_once_unless_it_is_too_narrow(shape, expected):
    assert finest_copy(np.zeros(shape, np.uint8)).valid.shape == expected


def test_shrinking_matches_pillow():
    copy = finest_copy(texture(shape=(200, 300)))
    small = shrunk(copy, 90, shortest=8).pixels[..., 0]
    expected = Image.fromarray(copy.pixels[..., 0]).resize(small.shape[::-1], Image.BILINEAR)
    np.testing.assert_allclose(small, expected, atol=1e-5)


def test_whitened_points_have_unit_covariance():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(4000, 6)) @ rng.normal(size=(6, 6)) + 5
    np.testing.assert_allclose(
        np.cov(whitening(points, 4, 0).apply(points).T, bias=True), np.eye(4), atol=1e-6
    )


def test_principal_axes_of_very_long_points_match_the_svd():
    rng = np.random.default_rng(0)
    points = rng.normal(size=(300, 5)) @ rng.normal(size=(5, 2000)) + rng.normal(size=(300, 2000))
    expected = np.linalg.svd(points, compute_uv=False)[:5] ** 2 / 300
    np.testing.assert_allclose(principal_axes(points, 5)[0], expected, rtol=1e-6)


@pytest.mark.parametrize("shape", [(1, 1), (7, 12), (13, 5, 2)])
@pytest.mark.parametrize("step", [2, 3, 20])
def test_block_maxima_are_those_of_each_block(shape, step):
    noise = np.random.default_rng(0).normal(size=shape)
    for values in (np.where(noise < 0, np.nan, noise), noise > 1, (9 * noise).astype(int)):
        before, expected = values.copy(), values
        for axis in (0, 1):
            expected = np.fmax.reduceat(expected, np.arange(0, shape[axis], step), axis)
        np.testing.assert_array_equal(block_maxima(values, step), expected, strict=True)
        np.testing.assert_array_equal(values, before)
