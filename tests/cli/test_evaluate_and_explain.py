from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image
from sklearn.metrics import average_precision_score

from embnorm_cli import detect
from sample_images.simulate import stripes
from tests.helpers import SAMPLES, error_of, near, records, refusal, run, save, spotted, texture


@pytest.mark.slow
def test_evaluate_measures_each_i_as_detect_would():
    truth = spotted() == 240
    for seed in range(2):
        save(f"images/{seed}.png", spotted(seed)), save(f"masks/{seed}_mask.png", truth)
    save("good/0.png", texture())
    results = records("evaluate", "images", "masks", "--good", "good", "--I", "10,5:40")
    assert [result["I"] for result in results] == [10, "5:40"]
    expected = [
        average_precision_score(
            truth.ravel(), detect(spotted(seed), eigenvectors=10).heatmap.ravel()
        )
        for seed in range(2)
    ]
    assert [image["ap"] for image in results[0]["images"]] == pytest.approx([*expected, None])
    assert results[0]["overall"]["ap"] == pytest.approx(np.mean(expected))
    assert results[0]["overall"]["image_auroc"] == 1
    assert f"{100 * expected[1]:.1f}" in run("evaluate", "images", "masks", "--I", "10").stdout

    save("images/2.png", spotted())
    error = error_of("evaluate", "images", "masks")
    assert (error.option, "no mask" in error.cause) == ("--good", True)
    assert "images/2.png" in str(error)
    save("masks/2.png", truth[:9])
    assert "72x9" in refusal("evaluate", "images", "masks")


@pytest.mark.slow
def test_explain_takes_the_hottest_point_and_its_strongest_view():
    save("$a^{ 猫.png", spotted())
    (record,) = records("explain", "$a^{ 猫.png", "--up-to", "100")
    assert near(record)
    assert record["score"] == pytest.approx(detect(spotted()).score, rel=0.05)
    assert record["stands_out"][0] <= 50 <= record["stands_out"][1]
    assert record["view"] == np.argmax([view["share"] for view in record["views"]])
    assert record["top_eigenvectors"] == np.argsort(record["psi"])[::-1][:3].tolist()
    assert Image.open(record["figure"]).width > 1000
    assert (
        "does not stand out"
        in run("explain", "$a^{ 猫.png", "--at", "45,12", "--up-to", "60").stdout
    )
    assert "outside" in refusal("explain", "$a^{ 猫.png", "--at", "99,0")


def test_the_bump_in_the_papers_stripes_needs_well_over_100_eigenvectors():
    np.save("stripes.npy", stripes()[0])
    options = ["--preset", "paper", "--patch-size", "9", "--stride", "3", "--at", "100,100"]
    (record,) = records("explain", "stripes.npy", *options)
    assert 120 < record["stands_out"][0] < 300


@pytest.mark.parametrize("kind", ["movie", "cube"])
@pytest.mark.slow
def test_explain_draws_movies_and_cubes(kind):
    cube = np.array([texture(band) for band in range(12)])
    cube[3:6, 20, 45] = 255
    tifffile.imwrite("cube.tif", cube, planarconfig="separate", photometric="minisblack")
    (record,) = records(
        "explain", SAMPLES / "movie.tif" if kind == "movie" else "cube.tif", "--up-to", "60"
    )
    truth = (
        np.asarray(Image.open(SAMPLES / "truth/movie.png")) if kind == "movie" else cube[4] == 255
    )
    assert truth[record["row"], record["col"]]
    assert len(record["neighbors"]) == 5
    assert Path(record["figure"]).is_file()
