"""The distances and tolerances, against slow and obvious versions."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import cdist

from embnorm_cli.image.views.resampling import enlarged
from embnorm_cli.parts.alignment import offset
from embnorm_cli.parts.distances import distances, nearest
from embnorm_cli.parts.looks import Look, TokenAxes
from embnorm_cli.parts.model import Bank, Member
from embnorm_cli.parts.recipe import REFERENCE_V2 as RECIPE
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.tolerance import Layout, all_pairs, fused, learn, steadiness
from tests.helpers import texture

GRID, STEP = (5, 7), 0.002


def look(seed, steady=1.0):
    common, own = np.random.default_rng(99), np.random.default_rng(seed)
    tokens = common.integers(-90, 90, (*GRID, 96)) + own.integers(-37, 37, (*GRID, 96))
    colours = steady * common.random((5, 10, 14)) + 0.1 * own.random((5, 10, 14))
    return Look(tokens.astype("i1"), colours.astype("f2"))


def layout(looks):
    return Layout(RECIPE, steadiness(looks))


def by_brute_force(a, b):
    squared = cdist(*(x.tokens.reshape(35, -1) * STEP for x in (a, b)), "sqeuclidean")
    cells = np.indices(GRID).reshape(2, -1).T
    adjacent = cdist(cells, cells, "chebyshev") <= 1
    tokens = [squared.min(1), np.where(adjacent, squared, np.inf).min(1), squared.min(0)]
    colour = np.square(a.colours.astype(float) - b.colours).sum(axis=0)
    maps = [*(one.reshape(GRID) for one in tokens), colour]
    blurs = [0, *(measure.blur for measure in RECIPE.measures[1:])]
    return [ndimage.gaussian_filter(*pair) for pair in zip(maps, blurs, strict=True)]


def test_both_directions_match_brute_force():
    a, b = look(0), look(1)
    for found, pair in zip(distances(a, [b], STEP, RECIPE.measures), ((a, b), (b, a)), strict=True):
        for ours, expected in zip(found, by_brute_force(*pair), strict=True):
            np.testing.assert_allclose(ours[0], expected, rtol=1e-4)


def test_a_reference_is_scored_as_a_new_image_would_be():
    """Its own distances must not widen the tolerance that it is measured by."""
    looks = [look(seed) for seed in range(6)]
    pairs = all_pairs(looks, STEP, layout(looks), map)
    learnt, rest = learn(pairs), learn(pairs.only(np.arange(6) != 2))
    for without, alone in zip(learnt.without, rest.whole, strict=True):
        assert np.ptp(without[2] / alone) < 1e-4
    as_new = nearest(
        distances(looks[2], looks[:2] + looks[3:], STEP, RECIPE.measures)[0], RECIPE.measures
    )
    score = fused(as_new, [one[2] for one in learnt.without], RECIPE).max()
    assert score == pytest.approx(learnt.scores[2], rel=1e-4)
    assert np.median(learnt.scores) == pytest.approx(1)


def test_a_distance_is_the_mean_over_the_nearest_references_and_an_example_counts_alone():
    looks = [look(seed) for seed in range(14)]
    pairs = all_pairs(looks[:13], STEP, layout(looks), map)
    assert pairs.votes == 3
    for one, found in zip(pairs.maps[1:], pairs.left_out(5)[1:], strict=True):
        rest = np.delete(np.delete(one, 5, axis=0), 5, axis=1)
        np.testing.assert_allclose(found, np.sort(rest, axis=1)[:, :3].mean(axis=1), rtol=1e-5)
    members = [Member("", one, b"") for one in looks]
    bank = Bank(Stage(RECIPE, None, None), TokenAxes(None, None, STEP), members[:13], [], 3)
    assert bank.nearest(bank.distances(looks[0]))[-1].min() > 0
    bank = bank.knowing(members[13:])
    assert bank.nearest(bank.distances(looks[13], threads=3))[-1].max() == 0


def test_new_images_exceed_the_highest_reference_at_about_the_rate():
    failures = []
    for trial in range(30):
        looks = [look(100 * trial + i) for i in range(100, 119)]
        learnt = learn(all_pairs(looks[:9], STEP, layout(looks[:9]), map))
        for new in looks[9:]:
            score = fused(
                nearest(distances(new, looks[:9], STEP, RECIPE.measures)[0], RECIPE.measures),
                learnt.whole,
                RECIPE,
            ).max()
            failures.append(score > learnt.scores.max())
    assert 0.01 < np.mean(failures) < 0.13


@pytest.mark.parametrize(("steady", "low", "high"), [(1, 0.98, 1), (0, 0, 0.05)])
def test_steadiness_tells_a_fixed_scene_from_a_texture(steady, low, high):
    looks = [look(seed, steady) for seed in range(8)]
    assert all(low < share <= high for share in steadiness(looks))


def test_a_part_that_moves_a_little_keeps_its_layout_but_not_its_detail():
    rows, columns = np.indices((64, 64))
    middles = np.random.default_rng(0).uniform(28, 36, (20, 2))
    discs = [np.hypot(rows - row, columns - column) < 20 for row, column in middles]
    steady = steadiness([Look(None, disc[None]) for disc in discs])
    assert steady.layout > 0.7 > 0.3 > steady.detail


@pytest.mark.parametrize("shift", [(0, 0), (2, -3), (-1.4, 0.6)])
def test_offset_finds_a_shift(shift):
    template = texture(shape=(90, 110)) / np.float32(255)
    moved = ndimage.shift(template, shift, mode="wrap")
    np.testing.assert_allclose(offset(moved, template), shift, atol=0.25)


def test_enlarging_is_linear_interpolation():
    grid = np.random.default_rng(0).random((5, 7)).astype("f4")
    expected = ndimage.zoom(grid, 6, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(enlarged(grid, (30, 42)), expected, atol=1e-5)
    np.testing.assert_allclose(enlarged(grid, (30, 42), (2, 0))[2:], expected[:-2], atol=1e-5)
