"""Movies and cubes."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist
from sklearn.metrics import roc_auc_score

from embnorm_cli import detect, embedding_norm
from embnorm_cli.cells.views import RawTraceView
from embnorm_cli.files.formats.npy import array_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.image.views.copies import Source
from embnorm_cli.support.machine import Resources
from sample_images.simulate import movie
from tests.helpers import near, refused, spotted, texture


def test_every_cell_of_a_movie_is_one_of_the_strongest_regions():
    frames, truth = movie()
    cells, count = ndimage.label(truth)
    found = detect(frames, stack="traces")
    assert (found.settings["preset"], found.settings["quantile"]) == ("movie-v2", 0.93)
    assert roc_auc_score(truth.ravel(), found.heatmap.ravel()) > 0.97
    assert all(found.mask[cells == cell].mean() > 0.5 for cell in range(1, count + 1))


def test_a_long_movie_is_binned_and_still_read_to_its_end():
    frames = np.random.default_rng(0).normal(size=(1003, 56, 72))
    frames[-3:, 17:24, 42:49] += 16
    assert near(detect(frames, stack="traces", eigenvectors=10).regions[0], within=8)


def test_three_frames_are_enough():
    frames = np.array([texture(), spotted(), spotted()]) + np.random.default_rng(0).normal(
        size=(3, 56, 72)
    )
    assert near(detect(frames, stack="traces", eigenvectors=10).regions[0], within=10)


def test_a_dropped_frame_costs_nothing_and_a_moving_edge_is_left_out():
    frames = movie(frames=40)[0].astype(float)
    frames[7], frames[9, :3] = np.nan, np.nan
    heat = detect(frames, stack="traces").heatmap
    assert np.isnan(heat[:3]).all()
    assert np.isfinite(heat[3:]).all()


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_constant_movie_has_an_empty_mask(preset):
    assert not detect(np.ones((5, 20, 20)), stack="traces", preset=preset).mask.any()


def test_the_paper_preset_scores_the_raw_traces():
    frames = movie(frames=40, side=36, cells=3)[0]
    expected = embedding_norm(frames.reshape(40, -1).T, k=50, self_tune=32).reshape(36, 36)
    heat = detect(frames, stack="traces", preset="paper").heatmap
    assert np.mean(np.abs(heat / expected - 1)) < 0.01


def test_streamed_pca_keeps_the_distances_of_a_low_rank_movie():
    rng = np.random.default_rng(0)
    frames = (rng.normal(size=(90, 5)) @ rng.normal(size=(5, 144))).reshape(90, 12, 12)
    scene = split(array_raster(frames, "traces"), "traces", None)[0].load()
    sampling = RawTraceView(dims=6, most_frames=20).describe(Source(scene, Resources()))
    ratio = pdist(sampling.points(sampling.sheets()[0])) / pdist(frames.reshape(90, -1).T)
    np.testing.assert_allclose(ratio, ratio[0], rtol=1e-3)


def test_a_cube_is_scored_by_spectrum_not_by_brightness():
    rng, bands = np.random.default_rng(0), np.linspace(0, 1, 40)
    mix = texture()[..., None] / 255
    cube = mix * (1 + bands) + (1 - mix) * (2 - bands) + rng.normal(0, 0.01, (56, 72, 40))
    cube[19:22, 44:47] += 0.1 * np.sin(2 * np.pi * 3 * bands)
    found = detect(cube, stack="bands")
    assert found.settings["preset"] == "cube-v1"
    assert near(found.regions[0], within=2)
    np.testing.assert_array_equal(
        detect(np.moveaxis(cube, 2, 0), stack="bands").heatmap, found.heatmap
    )
    with refused("no patches", "--stride"):
        detect(cube, stack="bands", stride=2)
