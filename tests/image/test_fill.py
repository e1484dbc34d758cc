"""Fill is left out of cubes and movies too, and a gate passes none that is undeclared."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from embnorm_cli import detect
from tests.helpers import ROOT, SAMPLES, near, run, save, texture
from tests.released.cases import cube, movie

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CLOTH = np.asarray(Image.open(SAMPLES / "weave_clean.png"))[:128, :128]
Y, X = np.indices(CLOTH.shape)
HOLES = {
    "strip": X > 121,
    "most": X > 50,
    "nearly all": X > 14,
    "stripe": abs(X - 63.5) < 20,
    "corner": (X > 50) & (Y > 50),
    "middle": (abs(X - 64) < 45) & (abs(Y - 64) < 45),
    "frame": (abs(X - 63.5) > 58) | (abs(Y - 63.5) > 58),
}


def passes(image, **options):
    return not detect(image, threshold=1e5, **options).anomalous


@pytest.mark.parametrize("value", [0, 128, 255])
@pytest.mark.parametrize("hole", HOLES.values(), ids=HOLES)
def test_undeclared_fill_fails_and_is_marked(hole, value):
    found = detect(np.where(hole, value, CLOTH).astype("u1"), threshold=1e5)
    assert found.anomalous
    assert np.mean(found.mask != hole) < 0.02


def test_the_command_fails_it_with_any_preset_and_under_a_released_profile():
    save("a.png", np.where(HOLES["most"], 0, CLOTH).astype("u1"))
    for preset in ("image-v2", "image-v1"):
        run("detect", "a.png", "--preset", preset, "--fail-above", 50, "--outputs", "none", code=1)
    torn, profile = texture(1), ROOT / "tests/released/profile_v1.json"
    torn[:, 40:] = 0
    assert detect(torn, profile=profile).mask[:, 40:].all()
    kept = detect(torn, profile=profile, nodata="none")
    plain = detect(torn, preset="image-v1", nodata="none", ignore_boxes=[(0, 0, 4, 10)])
    assert kept.score == plain.score


def older_profile(image, version, preset, **options):
    """As the releases up to 1.2.0 wrote it: all of `image` is data, and it just passes."""
    score = detect(image, preset=preset, nodata="none", **options).score
    stored = json.loads((ROOT / "tests/released/profile_v1.json").read_text())
    stored |= {"version": version, "threshold": 1.01 * score}
    stored["settings"] |= {"preset": preset, "ignore_boxes": [], **options}
    stored["images"]["area"] = [X.size, X.size]
    if version == 2:
        stored["settings"] |= dict.fromkeys(("window", "nodata", "dataset"))
        stored["settings"] |= dict.fromkeys(("despeckle", "ignore_water"), False)
        stored["images"]["fill"] = 0
    Path("old.json").write_text(json.dumps(stored))
    return score


@pytest.mark.parametrize(
    ("version", "preset", "hole", "value", "options"),
    [
        (1, "image-v1", X < 30, 0, {}),
        (2, "image-v1", np.hypot(Y - 64, X - 64) > 45, 0, {}),
        (1, "paper", X < 30, 0, {"stride": 4}),
        (2, "image-v2", X < 30, 128, {}),
    ],
    ids=["border", "wide collar", "paper", "backdrop"],
)
def test_an_older_profile_keeps_its_score_and_fails_a_lost_frame(
    version, preset, hole, value, options
):
    clean = np.where(hole, value, CLOTH).astype("u1")
    score = older_profile(clean, version, preset, **options)
    found = detect(clean, profile="old.json")
    assert (found.score, found.anomalous) == (pytest.approx(score), False)
    lost = np.where(HOLES["most"], value, CLOTH).astype("u1")
    assert detect(lost, profile="old.json", threshold=1e5).anomalous


def test_an_older_profile_does_not_let_a_sentinel_bury_a_cubes_target():
    pixels = cube(X.shape, 20).astype("f4")
    older_profile(pixels, 1, "cube-v1", stack="bands")
    stored = json.loads(Path("old.json").read_text())
    stored["images"] |= {"kind": "cube", "channels": 20}
    Path("old.json").write_text(json.dumps(stored))
    pixels[:10] = -9999
    assert detect(pixels, profile="old.json").mask[:10].all()


def test_declared_fill_passes():
    hole = HOLES["most"]
    black = np.where(hole, 0, CLOTH).astype("u1")
    assert passes(black, nodata=0)
    assert passes(black, ignore=hole)
    assert passes(np.where(hole, np.nan, CLOTH))


def test_the_nearly_black_rim_of_a_declared_collar_passes_and_a_dark_sea_floor_is_kept():
    collar = np.hypot(Y - 64, X - 64) > 52
    lossy = np.asarray(Image.open(save("a.jpg", np.where(collar, 0, CLOTH).astype("u1"))))
    assert passes(np.ma.array(lossy, mask=np.hypot(Y - 64, X - 64) > 55))
    sweep = np.array(Image.open(SAMPLES / "sonar.png"))[:192, :192]
    sweep[128:] = 0
    assert not np.isnan(detect(sweep, ignore_boxes=[(128, 0, 192, 192)]).heatmap[:112]).any()


def test_a_profile_passes_as_much_fill_as_its_clean_images_had():
    for name, edge in (("good.png", 100), ("more.png", 80)):
        save(name, np.where(edge < X, 128, CLOTH).astype("u1"))
    run("calibrate", "good.png", "--false-alarm-rate", 0.5)
    assert not detect("good.png", profile="profile.json", threshold=1e5).anomalous
    assert detect("more.png", profile="profile.json", threshold=1e5).anomalous


def test_a_black_water_column_passes_but_no_dropout_beside_it():
    speckle = np.random.default_rng(0).rayleigh(50, X.shape).clip(20, 255)
    sweep = np.where(abs(X - 63.5) < 16 + 4 * np.sin(Y / 15), 0, speckle).astype("u1")
    assert passes(sweep)
    assert not passes(np.where(Y > 100, 0, sweep).astype("u1"))


def test_a_picture_that_was_only_turned_passes_but_none_with_a_part_missing():
    turned = ndimage.rotate(CLOTH, 15, order=0)
    assert passes(turned)
    assert passes(ndimage.affine_transform(turned, [[1, 0], [0.03, 1]], (0, -2), order=0))
    for lost in (np.s_[:, :30], np.s_[:25], np.s_[60:90]):
        torn = turned.copy()
        torn[lost] = 0
        assert not passes(torn)


def test_glare_and_the_background_of_a_drawing_are_no_dropouts():
    glare = (CLOTH + 400 * np.exp(-(np.hypot(Y - 64, X - 64) ** 2) / 1500)).clip(0, 255)
    assert passes(glare.astype("u1"))
    assert passes(np.where((X // 32 + Y // 32) % 2, 40, 220).astype("u1"))


@pytest.mark.parametrize("nodata", [None, -9999])
@pytest.mark.parametrize("bands", [np.s_[:], np.s_[5:9]], ids=["all bands", "some bands"])
def test_rows_of_fill_do_not_bury_a_cubes_target(bands, nodata):
    pixels = cube((50, 60), 20).astype("f4")
    pixels[40:43, :, bands] = pixels[..., 2] = -9999
    found = detect(pixels, stack="bands", nodata=nodata)
    assert near(found.regions[0], (20, 25), within=2)
    assert np.isnan(found.heatmap).any(axis=1).nonzero()[0].tolist() == [40, 41, 42]


def test_fill_in_some_frames_of_a_movie_is_treated_as_nan_is():
    frames = movie(60).astype("f4")
    frames[7], frames[20:25, :3] = np.nan, np.nan
    filled, options = np.nan_to_num(frames, nan=-9999), {"stack": "traces", "eigenvectors": 10}
    found, expected = detect(filled, **options), detect(frames, **options)
    np.testing.assert_allclose(found.heatmap, expected.heatmap, rtol=1e-3)
    np.testing.assert_allclose(found.traces.mean, expected.traces.mean, rtol=1e-5)
    assert not passes(filled, **options)
    assert passes(filled, nodata=-9999, **options)
