"""What `image-v2` finds does not depend on how much image, or what fill, surrounds it."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

from embnorm_cli import detect, fit
from embnorm_cli.files import stacks
from embnorm_cli.files.formats import tiff
from embnorm_cli.image.cleaning import despeckled
from embnorm_cli.image.fill import find_fill
from embnorm_cli.image.scorer import Alone
from embnorm_cli.image.windows import spans
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.helpers import SPOT, near, records, refused, run, save, spotted, texture

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
Y, X = np.indices((120, 150))
COLLAR = abs(Y - 60) / 75 + abs(X - 75) / 95 > 1
FLAWED = spotted(0, (120, 150), (50, 80))


@pytest.mark.parametrize("length", [100, 136, 137, 500, 1001])
def test_the_weights_of_windows_sum_to_one(length):
    total = np.zeros(length)
    for where, weights in spans(length, 100, 12, 1.35):
        total[where] += weights
    np.testing.assert_allclose(total, 1, atol=1e-6)


def test_a_flaw_scores_alike_alone_in_a_strip_and_on_a_seam():
    alone = detect(spotted(0, (128, 128), (60, 64))).score
    seam = spans(464, 128, 16)[2].where.start + 8
    for row in (60, seam):
        found = detect(spotted(0, (464, 128), (row, 64)), window=128)
        assert near(found.regions[0], (row, 64))
        assert alone / 3 < found.score < 3 * alone
    by_row = np.median(np.log(found.heatmap), axis=1)
    assert np.abs(np.diff(by_row)).max() < 0.15


@pytest.mark.slow
def test_a_flaw_larger_than_a_window_is_found():
    y, x = np.indices((512, 512))
    disc = np.hypot(y - 300, x - 200) < 52
    heat = detect(100 + (texture(shape=(512, 512)) - 100.0) * (1 + 2 * disc), window=64).heatmap
    assert np.median(heat[disc]) > 8 > np.quantile(heat[:200], 0.999)


def test_a_small_flaw_gets_no_halo_from_the_coarse_pass():
    image = texture(shape=(256, 1024))
    image[118:138, 500:520] = 255
    heat = detect(image, window=256).heatmap
    assert heat[128, 510] > 1000
    assert heat[128, 550] < 3


def test_heat_does_not_smear_to_the_edge():
    y, x = np.indices((600, 600))
    image = np.random.default_rng(0).normal(size=(600, 600))
    image[np.hypot(y - 300, x - 510) < 30] += 4
    heat = detect(image).heatmap
    assert heat[300, 599] < 10 < 100 < heat[300, 510]


@pytest.mark.parametrize("value", [0, 255])
def test_a_border_changes_nothing(value):
    image = data.coins()[:150, :200]
    with pytest.warns(UserWarning, match="is fill"):
        framed = detect(np.pad(image, 16, constant_values=value)).heatmap
    np.testing.assert_array_equal(framed[16:-16, 16:-16], detect(image).heatmap)


@pytest.mark.parametrize(
    ("hole", "value"),
    [(COLLAR, 0), (COLLAR, 255), (COLLAR, -9999), ((Y + X // 6) % 30 < 3, 0), (Y // 4 == 20, 0)],
    ids=["black", "white", "sentinel", "scan gaps", "lost lines"],
)
def test_fill_is_left_out(hole, value):
    image = np.where(hole, value, FLAWED.astype("i2"))
    found = detect(image)
    assert np.isnan(found.heatmap[hole]).all()
    assert np.isnan(found.heatmap[~hole]).mean() < 0.05
    assert near(found.regions[0], (50, 80))
    # What is left out does not depend on the eigenvectors, and few are quick.
    assert not np.isnan(detect(image, nodata="none", eigenvectors=5).heatmap).any()
    declared = detect(image, nodata=value, eigenvectors=5)
    np.testing.assert_array_equal(np.isnan(declared.heatmap), hole)


def test_a_jpegs_nearly_black_rim_is_fill_too():
    image = np.asarray(Image.open(save("a.jpg", np.where(COLLAR, 0, FLAWED))))
    assert np.isnan(detect(image).heatmap[COLLAR]).all()


def page():
    picture = Image.new("L", (150, 120), 255)
    ImageDraw.Draw(picture).multiline_text((8, 8), "The quick brown fox jumps\n" * 7, 0)
    return np.asarray(picture)


@pytest.mark.parametrize(
    "image",
    [
        np.where((abs(Y - 60) < 9) & (X > 90), 0, FLAWED),
        np.where(np.hypot(Y, X - 70) < 30, 255, FLAWED),
        np.where(np.hypot(Y - 60, X - 75) < 12, FLAWED, 0),
        page(),
        255 - page(),
        np.pad(np.full((80, 110), 200, "u1"), 20, constant_values=255),
    ],
    ids=["shadow", "highlight", "object", "page", "dark page", "card"],
)
def test_what_is_not_fill(image):
    assert find_fill(image[..., None], np.ones(image.shape, bool)) is None


def test_a_field_that_fades_to_black_has_no_collar():
    inward = ndimage.distance_transform_edt(~COLLAR)
    sharp, fading = (FLAWED * np.minimum(inward / width, 1) for width in (1, 20))
    valid = np.ones(COLLAR.shape, bool)
    assert find_fill(sharp[..., None], valid).where[COLLAR].all()
    assert find_fill(fading[..., None], valid) is None


def test_a_field_with_a_notched_edge_has_no_collar():
    # The notches take up under half of the edge, so the median along it is still data.
    notches = (ndimage.distance_transform_edt(~COLLAR) < 8) & (X % 10 < 4)
    notched = np.where(COLLAR | notches, 0.0, FLAWED)
    assert find_fill(notched[..., None], np.ones(COLLAR.shape, bool)) is None


@pytest.mark.parametrize("preset", ["image-v2", "image-v1", "paper"])
def test_every_preset_leaves_fill_out(preset):
    image = np.where(COLLAR, -9999, FLAWED.astype("i2"))[::2, ::2]
    found = detect(image, preset=preset, eigenvectors=10)
    np.testing.assert_array_equal(np.isnan(found.heatmap), COLLAR[::2, ::2])


def test_a_profile_keeps_despeckle_and_fails_a_dropout():
    clean = texture(1, (120, 150))
    run("calibrate", save("good.png", clean), "--false-alarm-rate", 0.5, "--despeckle")
    stored = json.loads(Path("profile.json").read_text())
    stored["threshold"] *= 2
    Path("profile.json").write_text(json.dumps(stored))
    save("new/dead.png", np.where((Y == 50) & (X == 50), 255, clean))
    save("new/dropout.png", np.where(Y // 4 == 20, 0, clean))
    dead, dropout = records("detect", "new", "--profile", "profile.json", code=1)
    assert (stored["version"], dead["status"]) == (3, "ok")
    assert dropout["regions"][0]["bbox"] == [80, 0, 84, 150]


def test_despeckling_matches_the_obvious_version():
    image, ring = texture(), np.arange(9).reshape(3, 3) != 4
    low, high = (
        bound(image, footprint=ring, mode="mirror")
        for bound in (ndimage.minimum_filter, ndimage.maximum_filter)
    )
    np.testing.assert_array_equal(despeckled(image[..., None])[..., 0], image.clip(low, high))


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_streamed_tiff_gives_what_it_gives_in_memory(monkeypatch):
    image = np.pad(spotted(0, (301, 333), (222, 111)), ((20, 0), (0, 0)))
    tifffile.imwrite("a.tif", image, tile=(64, 64), compression="zlib")
    expected = detect(image, window=128, ignore_boxes=[(100, 0, 120, 60)])
    monkeypatch.setattr(tiff, "STREAMED_ABOVE", 10_000)
    monkeypatch.setattr(stacks, "_THINNED_PIXELS", 15_000)
    settings = Settings(window=128, ignore_boxes=((100, 0, 120, 60),))
    request = Request(Wanted(outputs=None, resume=True, previews=True))
    job = Job(Input(Path("a.tif")), Alone(settings), request, Path("out/a"))
    (first,), (again,) = process(job, SILENT), process(job, SILENT)
    record = first.record
    assert (record.get("error"), again.resumed, record["height"]) == (None, True, 321)
    assert near(record["regions"][0], (242, 111))
    assert record["score"] == pytest.approx(expected.score, rel=0.3)
    with rasterio.open("out/a_heatmap.tif") as heatmap, rasterio.open("out/a_mask.png") as mask:
        heat = heatmap.read(1)
        np.testing.assert_array_equal(mask.read(1) > 0, heat > record["threshold"])
    assert heat[record["regions"][0]["row"], record["regions"][0]["col"]] == record["score"]
    assert np.mean(np.isnan(heat) != np.isnan(expected.heatmap)) < 0.01
    assert Image.open("out/a_overlay.png").size == (111, 107)


def test_explain_speaks_of_the_whole_image_from_within_a_window():
    save("a.png", spotted(0, (260, 80), (200, 40)))
    (found,) = records("explain", "a.png", "--window", 80, "--up-to", 50)
    assert near(found, (200, 40))


def test_the_learned_preset(weights):
    found, few = (detect(spotted(), preset="learned-v1", eigenvectors=n) for n in (50, 5))
    assert near(found.regions[0], SPOT)
    assert found.score > 2 * detect(spotted()).score
    assert few.score != found.score
    with refused("weights"):
        detect(spotted(), preset="learned-v1", weights="absent")


def test_fit_sees_a_large_image_in_windows(weights):
    ground = np.kron(texture(shape=(100, 600)), np.ones((6, 6), "u1"))
    model, flawed = fit([ground, ground], threads=1), ground.copy()
    flawed[300:306, 3000:3006] = 255
    assert np.prod(model._model.bank.stage.canvas.size) > 1.8 * 448**2
    assert near(detect(flawed, model=model).regions[0], (303, 3003), within=16)
