"""More damage never makes an image pass, and the default's score is what the manual says."""

import json

import numpy as np
import pytest
import tifffile

from benchmarks.recurring import KINDS, cloth, flawed
from embnorm_cli import detect
from embnorm_cli.image.contrast import contrast
from embnorm_cli.image.graphs import solve
from embnorm_cli.image.presets import IMAGE_V2, IMAGE_V3
from embnorm_cli.scene import Scene
from embnorm_cli.support.machine import Resources
from tests.helpers import SPOT, records, run, save, spotted


@pytest.fixture(scope="module")
def profile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    for seed in range(9):
        tifffile.imwrite(folder / f"{seed}.tif", cloth(seed).astype("f4"))
    run("calibrate", folder, "--false-alarm-rate", 0.1, "-o", folder / "gate.json")
    return folder / "gate.json"


def fails(image, profile):
    found = detect(image, profile=profile)
    return found.score > found.threshold


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", [30, pytest.param(31, marks=pytest.mark.slow)])
def test_a_flaw_that_is_repeated_or_made_larger_or_stronger_still_fails(profile, kind, seed):
    worse = [{"copies": 2}, {"copies": 9}, {"copies": 20}, {"radius": 20}, {"radius": 50}]
    for damage in ({}, *worse, {"strength": 3, "copies": 20}):
        assert fails(flawed(seed, kind, **damage), profile), damage


def test_copies_of_a_faint_flaw_stand_out_more_than_under_image_v2():
    image = flawed(20, "bright", copies=20)
    assert detect(image).score > 1.25 * detect(image, preset="image-v2").score


def scene_of(pixels):
    return Scene(pixels[..., None], np.ones(pixels.shape, bool))


def test_a_view_mixes_the_sums_over_a_tenth_of_the_eigenvectors_and_over_all():
    scene = scene_of(spotted())
    view = solve(scene, IMAGE_V3, 30, Resources())[0]
    ((sheet, graph),) = view.graphs
    early = sum(graph.eigenvector(k) ** 2 for k in range(3))
    every = (graph.counts / graph.degree)[graph.node]
    early += view.view.graph.rest(range(3)) * (every - early)
    early /= np.median(early)
    expected = 0.4 * view.scores(range(30), IMAGE_V2)[sheet].ravel() + 0.6 / (1 / early + 1 / 100)
    np.testing.assert_allclose(view.scores(range(30), IMAGE_V3)[sheet].ravel(), expected, 1e-3)


def test_contrast_marks_the_flaw_itself_in_any_unit_and_under_any_slope_of_light():
    image = spotted().astype(float)
    logs = contrast(scene_of(image))
    assert logs[SPOT] > 1
    assert np.mean(logs == 0) > 0.85
    np.testing.assert_allclose(contrast(scene_of(1e6 - 7 * image)), logs, atol=1e-3)
    assert contrast(scene_of(image + np.arange(72) / 2))[SPOT] > 1


def test_explain_accounts_for_the_whole_score():
    path = save("spot.png", spotted())
    (found,), (told,) = records("detect", path), records("explain", path)
    factors = told["factors"]
    assert factors["spectral"] * factors["contrast"] == pytest.approx(found["score"], rel=1e-5)
    logs = contrast(scene_of(spotted()))
    assert factors["contrast"] == pytest.approx(np.exp(logs[told["row"], told["col"]]), rel=1e-4)
    assert 0 < told["early_share"] < 1


def test_a_profile_of_pictures_never_takes_a_dark_stripe_for_water(profile):
    assert json.loads(profile.read_text())["settings"]["sweep"] == "no"
    striped = cloth(30)
    striped[:, 90:102] /= 6
    assert detect(striped).settings["sweep"] == "yes"
    assert detect(striped, profile=profile).settings["sweep"] == "no"
    assert fails(striped, profile)


def test_a_step_of_one_level_is_no_contrast():
    black = np.zeros((64, 64), "u1")
    black[30, 30] = 1
    assert not contrast(scene_of(black)).any()
    assert contrast(scene_of(50 * black))[30, 30] > 1
