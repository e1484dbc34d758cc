"""ENVI's list of bad bands, and the names of its data files."""

from pathlib import Path

import numpy as np
import pytest

from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.run.discover import discover
from tests.helpers import refused

CUBE = np.random.default_rng(0).integers(1, 999, (10, 16, 14)).astype("<i2")
CUBE[1:, :, 6] = -9999
BAD = [0, 1, 6]
LIST = "bbl = {\n 0, 0.000e+00, 1, 1.0, 1, 1,\n 0, 1, 1, 1, 1, 1, 1, 1}"


def write(more=LIST, name="a.img"):
    CUBE.tofile(name)
    Path("a.hdr").write_text(
        "ENVI\nsamples = 16\nlines   = 10\nbands = 14\ndata type = 2\ninterleave = bip\n"
        f"byte order = 0\ndata ignore value = -9999\n{more}\n"
    )


def read(name="a.hdr", stack=None, channel=None):
    with open_raster(Path(name), stack=stack, channel=channel) as raster:
        return [part.load() for part in split(raster, stack, channel)], " ".join(raster.warnings)


def test_bad_bands_are_left_out_and_blank_no_pixel():
    write()
    (scene,), warnings = read()
    np.testing.assert_array_equal(scene.pixels, np.delete(CUBE, BAD, axis=2))
    assert scene.valid.all()
    assert "3 of 14 bands as bad (0-1, 6, counted from 0)" in warnings


def test_bands_keep_their_numbers():
    write()
    (scene,), warnings = read(channel=7)
    np.testing.assert_array_equal(scene.pixels[..., 0], CUBE[..., 7])
    assert (scene.valid.all(), warnings) == (True, "")
    assert "--channel 1 is one of them" in read(channel=1)[1]
    np.testing.assert_array_equal(read(stack="frames")[0][7].pixels[..., 0], CUBE[..., 7])
    assert np.flatnonzero(~read(stack="traces")[0][0].movie.kept).tolist() == BAD


@pytest.mark.parametrize("numbers", ["1, 0", "0," * 13 + "0", "good"])
def test_a_list_that_cannot_be_right_is_refused(numbers):
    write(f"bbl = {{{numbers}}}")
    with refused("bbl"):
        read()


@pytest.mark.parametrize("name", ["a.hyspex", "a.HYSPEX", "a.cube"])
def test_the_data_file_is_found(name):
    write(f"; {LIST.splitlines()[0]}", name)
    Path("a.log").write_text("notes")
    for given in (name, "a.hdr"):
        (scene,), warnings = read(given)
        assert (np.array_equal(scene.pixels, CUBE), warnings) == (True, "")
    assert [one.path.name for one in discover([Path()]).inputs] == [name]
