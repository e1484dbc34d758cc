"""From a recording to its cells and their traces."""

import csv
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy import ndimage

from embnorm_cli import detect
from sample_images.simulate import movie, smooth_noise
from tests.cells import small_movies
from tests.helpers import records, refusal, run

# The first two overlap, and the next two touch.
CENTRES = np.array([(15, 14), (15, 21), (44, 18), (44, 27), (18, 48), (46, 50)])


def recording(frames=400):
    """Photon counts, and each cell's true activity."""
    rng, (y, x) = np.random.default_rng(0), np.indices((64, 64))
    spikes = (rng.random((frames, len(CENTRES))) < 0.025) * 1.0
    activity = ndimage.convolve1d(spikes, np.exp(-np.arange(31) / 6), axis=0, origin=-15)
    shapes = np.array([np.hypot(y - row, x - column) < 4.6 for row, column in CENTRES])
    neuropil = 1 + 0.15 * smooth_noise(rng, (frames, 64, 64), (5, 25, 25))
    light = (30 + 4 * smooth_noise(rng, (64, 64), 2)) * neuropil + 25 * np.tensordot(
        activity, shapes, 1
    )
    return rng.poisson(light).astype("u2"), activity


def cells(frames, **options):
    return detect(frames, stack="traces", threads=1, **options)


def test_overlapping_cells_are_parted_and_their_traces_are_true():
    frames, activity = recording()
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = cells(frames)
    numbers = found.labels[tuple(CENTRES.T)]
    assert sorted(numbers) == [1, 2, 3, 4, 5, 6]
    assert len(found.regions) <= 7
    traces = found.traces
    likeness = [
        np.corrcoef(traces.dff[:, n - 1], true)[0, 1]
        for n, true in zip(numbers, activity.T, strict=True)
    ]
    print("correlations", np.round(likeness, 3))
    assert np.median(likeness) > 0.95
    np.testing.assert_allclose(traces.mean[:, 0], frames[:, found.labels == 1].mean(axis=1))


@pytest.mark.parametrize("nuisance", ["none", "stimulus", "bleaching", "flicker"])
def test_what_is_no_cell_gives_none(nuisance):
    rng = np.random.default_rng(1)
    light = np.tile(60 + 15 * smooth_noise(rng, (64, 64), 3).clip(-2, 2), (200, 1, 1))
    if nuisance == "stimulus":
        light[20::25, 30:34] += 150
    if nuisance == "bleaching":
        light *= np.exp(
            -np.arange(200)[:, None, None] / 200 * (1 + 0.3 * smooth_noise(rng, (64, 64), 4))
        )
    if nuisance == "flicker":
        light *= 1 + 0.3 * rng.random((200, 1, 1))
    with warnings.catch_warnings(action="error", category=UserWarning):
        found = cells(rng.poisson(light))
    assert len(found.regions) <= 1
    assert found.traces.dff.shape == (200, len(found.regions))


def test_a_quantile_still_cuts_the_mask_and_its_regions():
    found = cells(movie()[0], quantile=0.99)
    assert found.mask.mean() == pytest.approx(0.01, abs=0.001)
    np.testing.assert_array_equal(found.labels > 0, found.mask)


def test_motion_is_noticed():
    frames = recording(100)[0]
    frames[60:] = np.roll(frames[60:], (3, -3), axis=(1, 2))
    with pytest.warns(UserWarning, match="by about [34] pixels.*Register"):
        cells(frames)


def test_jitter_of_one_pixel_is_noticed():
    shifts = np.random.default_rng(0).integers(-1, 2, (80, 2))
    frames = [np.roll(*pair, (0, 1)) for pair in zip(movie(frames=80)[0], shifts, strict=True)]
    with pytest.warns(UserWarning, match="by about 1 pixel\\..*Register"):
        cells(np.array(frames)[:, 1:-1, 1:-1])


def test_the_command_writes_traces_and_never_replaces_an_edited_table():
    frames = movie(frames=80)[0].astype("f4")
    frames[7] = np.nan
    tifffile.imwrite("a.tif", frames, imagej=True, metadata={"axes": "TYX", "finterval": 0.25})
    (record,) = records("detect", "a.tif")
    rows = list(csv.DictReader(Path(record["traces"]).read_text().splitlines()))
    assert (len(rows), rows[8]["time"], rows[7]["cell_1_dff"]) == (80, "2", "")
    assert len(rows[0]) == 2 + 3 * len(record["regions"])
    own = tifffile.imread(record["labels"]) == 2
    assert float(rows[9]["cell_2_mean"]) == pytest.approx(frames[9, own].mean(), rel=1e-5)
    assert [Image.open(record[name]).width for name in ("overlay", "traces_figure")] == [768, 1100]
    written = Path(record["traces"]).stat().st_ino
    run("detect", "a.tif", "--resume")
    assert Path(record["traces"]).stat().st_ino == written
    Path(record["traces"]).write_text("my own analysis")
    assert "--overwrite" in refusal("detect", "a.tif", "--quiet")


@pytest.mark.parametrize("shape", [(44, 56), (64, 64)])
def test_a_small_frame_keeps_its_large_dim_cells(shape):
    found = cells(small_movies.simulated(10, shape, diameter=14, photons=4))
    assert len({int(found.labels[at]) for at in small_movies.CENTRES} - {0}) == 3


def test_a_large_frame_that_is_mostly_left_out_keeps_its_cells():
    frames = np.full_like(small_movies.simulated(10, (128, 128), 14, 4), np.nan, float)
    frames[:, :44, :56] = small_movies.simulated(10, (128, 128), 14, 4)[:, :44, :56]
    found = cells(frames)
    assert len({int(found.labels[at]) for at in small_movies.CENTRES} - {0}) == 3


def test_bright_cells_leave_no_false_ones_along_their_rows():
    found = cells(small_movies.simulated(0, (44, 56), diameter=7, photons=64))
    assert sorted(found.labels[at] for at in small_movies.CENTRES) == [1, 2, 3]
    assert len(found.regions) == 3


def test_a_large_cell_is_one_cell():
    rng, inside = np.random.default_rng(0), np.hypot(*np.indices((64, 64)) - 30) < 11
    frames = rng.poisson(40 + 30 * (rng.random((150, 1, 1)) < 0.1) * inside)
    found = cells(frames)
    assert len(found.regions) == 1
    assert np.mean((found.labels > 0) != inside) < 0.05
