"""Masks as labelling tools save them."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from embnorm_cli.files.masks import read_mask
from embnorm_cli.run.evaluate import pair_masks
from tests.helpers import save

FLAW = np.hypot(*(np.indices((64, 80)) - np.array([30, 37])[:, None, None])) < 11


def labelled(name):
    return read_mask(Path(name), labels=True)


@pytest.mark.parametrize("colour", [(255, 255, 255), (128, 0, 0), (0, 0, 128), (60, 60, 60)])
@pytest.mark.parametrize("resaved", [False, True])
def test_a_mask_that_is_or_was_a_jpeg(colour, resaved):
    name = save("a.jpg", FLAW[..., None] * np.array(colour, "u1"))
    name = save("a.png", np.asarray(Image.open(name))) if resaved else name
    assert np.count_nonzero(labelled(name) != FLAW) <= 0.1 * FLAW.sum()


def test_classes_with_low_numbers_all_count():
    classes = FLAW * np.uint8(255)
    for number in range(1, 9):
        classes[2:8, 8 * number : 8 * number + 6] = number
    np.testing.assert_array_equal(labelled(save("a.png", classes)), classes > 0)


@pytest.mark.parametrize("suffix", ["png", "tif", "gif", "bmp"])
@pytest.mark.parametrize("palette", [(68, 1, 84, 253, 231, 37), (255, 250, 250, 0, 0, 0)])
def test_a_palette_mask_goes_by_the_index(suffix, palette):
    image = Image.fromarray(FLAW.astype("u1"))
    image.putpalette(palette)
    image.save(f"a.{suffix}")
    np.testing.assert_array_equal(labelled(f"a.{suffix}"), FLAW)


def test_an_optimised_palette_that_lists_white_first():
    image = Image.fromarray((~FLAW).astype("u1"))
    image.putpalette((255, 255, 255, 0, 0, 0))
    image.save("a.png")
    np.testing.assert_array_equal(labelled("a.png"), FLAW)
    np.testing.assert_array_equal(read_mask(Path("a.png")), FLAW)


def test_imagejs_inverting_table_is_display_only():
    note = {"description": "ImageJ=1.54f\n", "metadata": None}
    tifffile.imwrite("a.tif", FLAW * np.uint8(255), photometric="miniswhite", **note)
    np.testing.assert_array_equal(read_mask(Path("a.tif")), FLAW)


def test_a_folder_of_masks_for_each_image():
    names = ["test/bad/000.png", "test/good/000.png", "gt/bad/000/000.png", "gt/bad/000/001.png"]
    paths = [save(name, FLAW) for name in names]
    ((image, masks),), (clean,) = pair_masks(Path("test"), Path("gt"), [])
    assert [image.path, clean.path, *masks] == paths
