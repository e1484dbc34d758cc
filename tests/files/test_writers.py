"""PNG files that are written a band at a time."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from embnorm_cli.files import writers


@pytest.mark.parametrize("shape", [(1100, 7), (1100, 7, 3)])
def test_a_large_picture_is_written_in_bands_with_the_same_pixels(monkeypatch, shape):
    monkeypatch.setattr(writers, "_PACKED_AT_ONCE", 1000)
    pixels = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    with Path("a.png").open("w+b") as file:
        writers.write_png(file, pixels, {})
    assert np.array_equal(Image.open("a.png"), pixels)
