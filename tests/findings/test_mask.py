"""`--quantile auto`, Dice, and the rings of the overlay."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage.filters import threshold_otsu

import embnorm_cli
from embnorm_cli.findings.extent import _best_split, fitted_mask
from embnorm_cli.scene import Scene
from tests.helpers import error_of, records, save, spotted, texture

SHAPE = (200, 240)


def disc(radius, shape=SHAPE, at=(90, 130)):
    rows, columns = np.indices(shape)
    return np.hypot(rows - at[0], columns - at[1]) <= radius


def flawed(radius):
    image = texture(3, SHAPE)
    if radius < 5:
        return np.where(disc(radius), 250, image).astype(np.uint8)
    rough = np.random.default_rng(0).integers(40, 250, SHAPE)
    return np.where(disc(radius), rough, image).astype(np.uint8)


def overlap(one, other):
    return 2 * (one & other).sum() / (one.sum() + other.sum())


@pytest.mark.parametrize("radius", [2, 25])
def test_the_mask_fits_a_point_and_a_stain(radius):
    fitted, usual = (embnorm_cli.detect(flawed(radius), quantile=q) for q in ("auto", None))
    assert overlap(fitted.mask, disc(radius)) > 0.8 > 0.5 > overlap(usual.mask, disc(radius))
    assert np.array_equal(fitted.heatmap, usual.heatmap)
    assert (fitted.heatmap[fitted.mask] > fitted.threshold).all()


def test_the_command_gives_the_quantile_and_an_empty_mask_for_a_clean_image():
    save("a.png", flawed(25)), save("clean.png", texture(3, SHAPE))
    stain, clean = records("detect", "a.png", "clean.png", "--quantile", "auto")
    mask = np.asarray(Image.open(stain["mask"])) > 0
    assert stain["quantile"] == pytest.approx(1 - mask.mean())
    assert (clean["quantile"], clean["regions"], clean["status"]) == (1, [], "ok")
    assert not np.asarray(Image.open(clean["mask"])).any()
    save("truth.png", disc(25))
    (result,) = records("evaluate", "a.png", "truth.png", "--quantile", "auto")
    assert result["overall"]["dice"] == pytest.approx(overlap(mask, disc(25)))


def test_a_comparison_refuses_auto():
    for seed in range(4):
        save(f"in/{seed}.png", spotted(seed))
    assert error_of("detect", "in", "--together", "--quantile", "auto").option == "--quantile"


@pytest.mark.parametrize("channels", [1, 3, 20])
def test_the_mask_ignores_units_and_what_is_left_out(channels):
    rng = np.random.default_rng(1)
    valid = ~disc(30, at=(90, 165))
    pixels = rng.normal(size=(*SHAPE, channels)) + 9 * disc(8)[..., None]
    heat = np.where(valid, 1 + 99 * ndimage.gaussian_filter(1.0 * disc(8), 3), np.nan).astype("f4")
    mask = fitted_mask(heat, Scene(pixels, valid))
    assert overlap(mask, disc(8) & valid) > 0.95
    other = np.where(valid[..., None], 1e-20 * (pixels + 1000), np.nan)
    assert np.array_equal(fitted_mask(heat / 4096, Scene(other, valid)), mask)


def test_the_split_is_otsus():
    values = np.random.default_rng(0).normal([0] * 900 + [4] * 100)
    assert np.array_equal(values > _best_split(values), values > threshold_otsu(values, 1 << 16))
