"""What `detect` finds in pictures whose answer is known."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage, stats

import embnorm_cli
from embnorm_cli import InputError, detect
from embnorm_cli.image import graphs as memory
from embnorm_cli.image.presets import IMAGE_V2
from sample_images import simulate
from tests.helpers import SAMPLES, SPOT, near, refused, spotted, texture

COLD = IMAGE_V2.warm


def sample(name):
    return np.asarray(Image.open(SAMPLES / name))


def test_the_public_names_are_these():
    assert [name for name in dir(embnorm_cli) if getattr(embnorm_cli, name)] == [
        "Comparison", "ConvergenceError", "Detection", "EmbnormError", "InputError", "Model",
        "Region", "__version__", "compare", "detect", "embedding_norm", "fit",
    ]  # fmt: skip


@pytest.mark.parametrize("name", ["sonar.png", "weave_flawed.png"])
def test_the_flaw_in_a_sample_is_the_top_region(name):
    found = detect(sample(name))
    assert sample(f"truth/{name}")[found.regions[0].row, found.regions[0].col]
    assert found.score > 2 * COLD


def test_the_samples_are_what_the_script_makes(tmp_path):
    simulate.main(tmp_path)
    made = list(tmp_path.rglob("*.png"))
    assert len(made) == len(list(SAMPLES.rglob("*.png")))
    for path in made:
        stored = sample(path.relative_to(tmp_path)).astype(int)
        assert np.abs(stored - np.asarray(Image.open(path))).max() <= 1


def test_the_parts_of_a_result_agree():
    found = detect(spotted(), quantile=0.9)
    assert found.heatmap.dtype == np.float32
    assert np.median(found.heatmap) == pytest.approx(1, abs=0.02)
    np.testing.assert_array_equal(found.mask, found.heatmap > found.threshold)
    assert found.mask.mean() == pytest.approx(0.1, abs=0.001)
    assert found.score == found.heatmap.max() == found.regions[0].score
    assert [region.area for region in found.regions] == np.bincount(found.labels.ravel())[
        1:
    ].tolist()


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.uint16) * 257,
        lambda a: a.astype(np.int16) - 128,
        lambda a: a * 1e-30,
        lambda a: a * 1e300,
        lambda a: a / 16 + 1e9,
        lambda a: a.astype(">f4"),
        lambda a: np.dstack([a, a, a]),
        lambda a: np.dstack([np.full_like(a, 9), a]),
    ],
)
def test_unit_offset_and_type_do_not_matter(convert):
    np.testing.assert_allclose(
        detect(convert(spotted())).heatmap, detect(spotted()).heatmap, rtol=0.02
    )


def test_a_band_with_a_tiny_unit_is_not_lost():
    bands = [texture(seed) * 1e4 for seed in range(1, 5)]
    assert near(detect(np.dstack([*bands, spotted() * 1e-4])).regions[0])


def test_the_result_is_the_same_on_any_number_of_threads():
    one, two = (detect(sample("weave_flawed.png"), threads=n).heatmap for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_the_number_of_eigenvectors_has_a_real_effect():
    few, many = (
        detect(sample("sonar.png"), eigenvectors=n).heatmap[::3, ::3].ravel() for n in (5, 200)
    )
    assert stats.spearmanr(few, many).statistic < 0.9


@pytest.mark.parametrize("preset", [None, "paper"])
def test_a_constant_image_has_an_empty_mask(preset):
    found = detect(np.full((40, 50), 7.3), preset=preset)
    assert np.isfinite(found.heatmap).all()
    assert (found.mask.any(), found.regions) == (False, [])


@pytest.mark.parametrize("period", [8, 13, 25])
def test_a_flawless_pattern_stays_cold(period):
    rows, columns = np.indices((170, 200)) // period
    assert detect((rows + columns) % 2).score < 6


@pytest.mark.parametrize("period", [8, 13])
def test_a_small_square_of_the_wrong_shade_is_found(period):
    rows, columns = np.indices((170, 200)) // period
    board = (rows + columns) % 2 * 1.0
    board[(rows == 4) & (columns == 5)] = 0.7
    assert near(detect(board).regions[0], (4.5 * period, 5.5 * period), period)


def test_a_flat_area_is_no_hot_spot():
    image = spotted(shape=(120, 160), spot=(30, 120))
    image[:, :60] = 100
    found = detect(image)
    assert near(found.regions[0], (30, 120))
    assert found.heatmap[:, :35].max() < 1.5


def test_the_border_of_a_clean_texture_is_as_cold_as_its_inside():
    heat = np.mean([detect(texture(seed, (200, 200))).heatmap for seed in range(4)], axis=0)
    inside = np.pad(np.ones((184, 184), bool), 8)
    assert heat[~inside].mean() / heat[inside].mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("length", "eigenvectors"), [(80, 50), (200, 5)])
def test_a_long_scratch_is_found_and_one_from_edge_to_edge_needs_a_low_i(length, eigenvectors):
    image = texture(shape=(200, 240))
    image[:length, 150:153] = 200
    assert abs(detect(image, eigenvectors=eigenvectors).regions[0].col - 151) <= 6


def test_a_small_flaw_survives_in_a_large_image_and_no_seam_shows():
    image = texture(shape=(1500, 1700))
    image[744:756, 844:856] += 70
    found = detect(image)
    assert near(found.regions[0], (750, 850), 10)
    for axis in (0, 1):
        assert np.abs(np.median(found.heatmap, axis=axis) - 1).max() < 0.3


@pytest.mark.parametrize("shape", [(16, 16), (9, 400), (700, 12)])
def test_small_and_narrow_images_work(shape):
    assert np.isfinite(detect(texture(shape=shape)).heatmap).all()


@pytest.mark.parametrize(
    "options",
    [
        {"patch_size": 12},
        {"stride": 3},
        {"k": 40},
        {"seed": 1},
        {"weight": "heat:5"},
        {"eigenvectors": "5:50"},
    ],
)
def test_each_option_changes_the_heatmap_and_keeps_the_finding(options):
    found = detect(spotted(), **options)
    assert not np.array_equal(found.heatmap, detect(spotted()).heatmap)
    assert near(found.regions[0], within=9)


def ignoring(how, image, hole):
    if how == "mask":
        return detect(np.where(hole, 255, image), ignore=hole)
    if how == "masked array":
        return detect(np.ma.array(np.where(hole, 0, image), mask=hole))
    return detect(np.where(hole, {"nan": np.nan, "inf": -np.inf}[how], image))


def test_what_lies_under_left_out_pixels_has_no_effect():
    hole = np.zeros((56, 72), bool)
    hole[36:, :30] = True
    first, *others = (
        ignoring(how, spotted(), hole) for how in ("mask", "masked array", "nan", "inf")
    )
    np.testing.assert_array_equal(np.isnan(first.heatmap), hole)
    assert near(first.regions[0])
    assert first.mask.sum() == pytest.approx(0.01 * (~hole).sum(), abs=1)
    for other in [*others, detect(spotted(), ignore_boxes=[(36, 0, 99, 30)])]:
        np.testing.assert_allclose(other.heatmap, first.heatmap, rtol=0.02)


@pytest.mark.parametrize("kind", ["disc", "outside", "specks", "lines"])
@pytest.mark.parametrize("side", [160, 520])
def test_the_edge_of_left_out_pixels_is_no_finding(kind, side):
    rows, columns = np.indices((side, side))
    radius = np.hypot(rows - side / 2, columns - side / 2) / side
    specks = np.random.default_rng(0).random((side, side)) < 0.05
    hole = {
        "disc": radius < 0.25,
        "outside": radius > 0.4,
        "specks": specks,
        "lines": rows % 9 == 0,
    }[kind]
    found = ignoring("nan", simulate.weave(1, flawed=False, side=side)[0], hole)
    assert found.score < COLD / 2
    assert found.heatmap[ndimage.binary_dilation(hole) & ~hole].mean() < 1.25


@settings(max_examples=40)
@given(
    height=st.integers(1, 60),
    width=st.integers(1, 60),
    channels=st.sampled_from([1, 2, 3, 5]),
    dtype=st.sampled_from(["?", "u1", "i1", "u2", "i4", "u8", "f2", "f4", "f8"]),
    levels=st.sampled_from([1, 2, 100]),
    hidden=st.sampled_from([0, 0.02, 0.5, 0.99]),
    grain=st.sampled_from([0, 4]),
    preset=st.sampled_from([None, None, "paper"]),
)
def test_any_array_gives_a_result_or_a_refusal(
    height, width, channels, dtype, levels, hidden, grain, preset
):
    rng = np.random.default_rng(height * width)
    image = rng.integers(levels, size=(height, width, channels)).astype(dtype)
    field = ndimage.gaussian_filter(rng.random((height, width)), grain)
    hole = field < np.quantile(field, hidden)
    if min(height, width) >= 20 and hidden < 0.1:
        found = detect(image, ignore=hole, preset=preset)
    else:
        try:
            found = detect(image, ignore=hole, preset=preset)
        except InputError:
            return
    np.testing.assert_array_equal(~np.isfinite(found.heatmap), hole)
    assert not found.mask[hole].any()


@pytest.mark.parametrize(
    ("options", "option", "cause", "advice"),
    [
        ({"eigenvectors": 0}, "--I", "eigenvectors", ""),
        ({"eigenvectors": 10**6}, "--I", "", r"eigenvectors=\d+"),
        ({"eigenvectors": 3500}, "--I", "", r"eigenvectors=\d+"),
        ({"quantile": float("nan")}, "--quantile", "quantile", ""),
        ({"quantile": 0.9, "threshold": 3}, "--quantile", "does not apply", ""),
        ({"self_tune": 8}, "--self-tune", "", 'preset="paper"'),
        ({"preset": "paper", "self_tune": 99}, "--self-tune", "", "raise k"),
        ({"preset": "movie-v1"}, "--preset", "does not apply", ""),
        ({"patch_size": 60}, None, "smaller than a patch", ""),
        ({"ignore": np.ones((56, 72))}, None, "no valid pixel", ""),
        ({"ignore": np.ones((5, 7))}, None, "7x5", ""),
        ({"ignore_boxes": [(*SPOT, 0, 0)]}, "--ignore-box", "", "TOP < BOTTOM"),
        ({"ignore_boxes": [(60, 0, 70, 5)]}, "--ignore-box", "outside", ""),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(options, option, cause, advice):
    with refused(cause, option) as caught:
        detect(spotted(), **options)
    assert re.search(advice, caught.value.way_out)


def test_work_that_cannot_fit_is_refused_with_a_stride_that_fits(monkeypatch):
    monkeypatch.setattr(memory, "usable_memory", lambda: 3e8)
    image = texture(shape=(1500, 1500))
    with refused(r"\d+ GB") as caught:
        detect(image, preset="paper")
    stride = int(caught.value.way_out.split("stride=")[1].split()[0])
    with refused("needs about"):
        detect(image, preset="paper", stride=stride - 1)
    # The next refusal shows that the memory check was passed.
    with refused("too few"):
        detect(image, preset="paper", stride=stride, ignore_boxes=[(0, 3, 1500, 1500)])
