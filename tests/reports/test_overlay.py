"""What stands out is marked, numbered and said, and nothing else is."""

from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from embnorm_cli.findings.detection import decide
from embnorm_cli.findings.regions import next_peak
from embnorm_cli.reports.overlay import LINE, overlay
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from tests.helpers import SAMPLES, records, run


def decided(*spots, shape=(400, 400), ground=(128,), **options):
    """On a heatmap of about 1, with a bump at each (row, column, heat)."""
    heat = np.random.default_rng(0).uniform(0.9, 1.1, shape).astype("f4")
    rows, columns = np.ogrid[: shape[0], : shape[1]]
    for row, column, height in spots:
        heat += height * np.exp(-((rows - row) ** 2 + (columns - column) ** 2) / 4)
    scene = Scene(np.full((*shape, len(ground)), ground, "u1"), heat > 0)
    settings = Settings(**options)
    found = decide(scene, heat, settings, settings.described(""))
    return found, overlay(scene, found)


def line_in(shown):
    return (shown == LINE).all(axis=2)


def test_the_tail_of_the_mask_gets_no_mark():
    found, shown = decided((100, 100, 100), (300, 300, 40), (100, 300, 8))
    assert len(found.regions) > 3
    assert found.findings == [1, 2]
    assert line_in(shown)[70:130, 70:130].sum() > 100
    assert line_in(shown)[270:330, 270:330].sum() > 100
    assert (shown[:200, 200:] == 128).all()


@pytest.mark.parametrize("heat", [3, 4.5, 30, 3000])
def test_the_fitted_mask_holds_the_same_findings(heat):
    spots = (100, 100, heat), (300, 300, heat / 4)
    found, fitted = (decided(*spots, quantile=one)[0] for one in (None, "auto"))
    assert len(found.findings) == len(fitted.regions) == len(fitted.findings)
    assert bool(found.findings) == (heat > 4)


def test_the_pieces_of_one_flaw_share_a_number_and_are_not_each_others_rival():
    found, _ = decided((100, 100, 100), (100, 112, 90), (300, 300, 50), threshold=10)
    assert found.findings == [1, 1, 3]
    assert next_peak(found.heatmap, found.labels, found.findings) == found.regions[2].score


@pytest.mark.parametrize("options", [{}, {"threshold": 9}, {"threshold": 2, "min_flaw": 500}])
def test_a_calm_or_passing_image_is_unmarked(options):
    assert (decided((100, 100, 7 if options else 3), **options)[1] == 128).all()


@pytest.mark.parametrize("ground", [(0,), (255,), LINE])
def test_the_outline_shows_on_any_ground_and_spares_the_flaw(ground):
    found, shown = decided((100, 100, 100), ground=ground, threshold=10)
    assert (shown[found.mask] == ground).all()
    assert (shown != np.broadcast_to(ground, 3)).any(axis=2).sum() > 150


@pytest.mark.parametrize("place", [(3, 1000), (1000, 1000), (1999, 1999)])
def test_a_speck_in_a_large_image_shows_at_a_fifth_of_the_size(place):
    _, shown = decided((*place, 51), shape=(2000, 2000), threshold=50)
    small = np.asarray(Image.fromarray(shown).reduce(5)).astype(int)
    assert shown.shape == (2000, 2000, 3)
    assert np.count_nonzero(small[..., 2] - small[..., 0] > 200) > 60


def test_a_finding_of_one_pixel_is_easy_to_see():
    found, shown = decided((3, 500, 51), shape=(1000, 1000), threshold=50)
    assert found.mask.sum() == 1
    assert line_in(shown).sum() > 200


def test_a_finding_that_fills_the_picture_is_marked_along_its_edge():
    assert line_in(decided(threshold=0.5)[1])[-1].all()


def test_the_line_says_what_stands_out():
    pair = SAMPLES / "weave_clean.png", SAMPLES / "weave_flawed.png"
    clean, flawed = run("detect", *pair).stdout.splitlines()
    assert "nothing stands out" in clean
    first, second = records("detect", *pair)
    assert (first["findings"], second["findings"]) == ([], [1])
    peak = second["regions"][0]
    assert f"1 finding stands out at row {peak['row']}, col {peak['col']}, " in flawed
    assert f"{second['score'] / second['next_score']:.0f} times as strong as the next" in flawed
    assert not line_in(np.asarray(Image.open(first["overlay"]))).any()
    assert line_in(np.asarray(Image.open(second["overlay"]))).sum() > 200


def test_the_heat_is_a_picture_on_request_and_dark_if_nothing_stands_out():
    pair = SAMPLES / "weave_clean.png", SAMPLES / "weave_flawed.png"
    brightest = []
    for record in records("detect", *pair, "--outputs", "heat"):
        assert Path(record["heat"]).name.endswith("_heat.png")
        picture = np.asarray(Image.open(record["heat"]).convert("L"))
        brightest.append(picture[40:-40, picture.shape[1] // 2 : -130].max())
    assert brightest[0] < 120 < 230 < brightest[1]
