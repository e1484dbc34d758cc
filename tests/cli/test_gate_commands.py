"""`--fail-above`, `calibrate` and `--profile`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

from embnorm_cli.run.profile import read_profile
from tests.helpers import ROOT, error_of, records, refusal, run, save, spotted, texture

RELEASED = ROOT / "tests" / "released" / "profile_v1.json"


def has_mask(record):
    return bool(np.asarray(Image.open(record["mask"])).any())


@pytest.mark.slow
def test_the_mask_is_empty_exactly_when_the_image_passes():
    save("a.png", spotted())
    score = records("detect", "a.png")[0]["score"]
    (passed,) = records("detect", "a.png", "--fail-above", repr(score), "-o", "other")
    (failed,) = records("detect", "a.png", "--fail-above", np.nextafter(score, 0), code=1)
    assert (passed["status"], has_mask(passed), passed["regions"]) == ("ok", False, [])
    assert (failed["status"], has_mask(failed)) == ("anomalous", True)


def test_an_error_wins_over_a_finding_and_a_blank_image_is_one():
    save("a.png", spotted()), save("blank.png", np.zeros((56, 72), np.uint8))
    tifffile.imwrite("frozen.tif", np.array([spotted()] * 5))
    found = records("detect", ".", "--fail-above", "8", code=2)
    assert [record["status"] for record in found] == ["anomalous", "error", "error"]
    assert "frames are the same" in found[2]["error"]
    assert "blank" in found[1]["error"]


@pytest.mark.slow
def test_a_profile_gates_with_its_own_settings_and_only_images_like_its_own():
    hole = np.zeros((56, 72), bool)
    hole[0, 0] = hole[45:, 60:] = True
    for seed in range(9):
        save(f"good/{seed}.png", texture(seed))
    save("hole.png", hole)
    options = ["--I", "30", "--ignore-box", "0,0,5,72", "--ignore", "hole.png"]
    too_few = error_of("calibrate", "good")
    assert too_few.option == "--false-alarm-rate"
    assert re.search(r"\b19\b.*\b9\b.*0\.1\b", too_few.cause)
    (result,) = records("calibrate", "good", "--false-alarm-rate", "0.2", *options)
    np.testing.assert_array_equal(read_profile(Path("profile.json")).ignore, hole)

    again = records("detect", "good", "--profile", "profile.json", "--I", "30", code=1)
    assert sorted(record["score"] for record in again)[7] == result["threshold"]
    assert [record["status"] for record in again].count("anomalous") == 1

    Path("new").mkdir()
    np.save("new/bands.npy", np.dstack([texture(seed) for seed in range(2)]))
    save("new/flaw.png", spotted(20))
    colour, flaw = records("detect", "new", "--profile", "profile.json", code=2)
    assert ("2-channel" in colour["error"], flaw["status"]) == (True, "anomalous")
    for flag in (
        "--I 50",
        "--seed 1",
        "--preset paper",
        "--ignore-box 1,1,2,2",
        "--ignore good/0.png",
        "--quantile 0.9",
    ):
        error = error_of("detect", "new", "--profile", "profile.json", *flag.split())
        assert (error.option, str(error.file)) == (flag.split()[0], "profile.json")


@pytest.mark.slow
def test_calibrate_sets_aside_a_flawed_image_and_stops_at_a_bad_one():
    for seed in range(4):
        save(f"good/{seed}.png", texture(seed))
    save("good/odd.png", spotted())
    save("good/torn.png", np.where(np.arange(72) < 45, texture(5), 0).astype("u1"))
    too_few = run("calibrate", "good", "--false-alarm-rate", "0.15", code=2).stderr
    assert "good/odd.png: set aside" in too_few
    (result,) = records("calibrate", "good", "--false-alarm-rate", "0.2")
    assert (result["far_out"], result["images"]) == (["good/odd.png", "good/torn.png"], 4)
    found = records("detect", "good", "--profile", "profile.json", code=1)
    assert [record["status"] for record in found] == ["ok"] * 4 + ["anomalous"] * 2
    first = Path("profile.json").read_text()
    Path("good/torn.png").rename("good/bad.png").write_bytes(b"")
    assert "bad.png" in refusal("calibrate", "good", "--false-alarm-rate", "0.2")
    assert Path("profile.json").read_text() == first


def test_a_released_profile_still_gives_its_scores():
    stored = json.loads(RELEASED.read_text())
    for seed in range(4):
        save(f"good/{seed}.png", texture(seed))
    save("large.png", texture(shape=(99, 99)))
    *good, large = records(
        "detect", "good", "large.png", "--profile", RELEASED, "--outputs", "none", code=2
    )
    assert sorted(r["score"] for r in good) == pytest.approx(
        stored["calibration"]["scores"], rel=0.01
    )
    assert "half to twice" in large["error"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_profile_survives_editors(encoding):
    text = json.dumps(json.loads(RELEASED.read_text()), indent="\t", sort_keys=True)
    text = text.replace('"I": 50', '"I": 50.0')
    Path("p.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    edited, released = read_profile(Path("p.json")), read_profile(RELEASED)
    # The digest is that of the file's bytes.
    assert vars(edited) == vars(released) | {"digest": edited.digest}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 4', "version"),
        ('"format": "embnorm-profile"', '"format": "x"', "not an embnorm profile"),
        ('"threshold": ', '"threshold": NaN, "was": ', "threshold cannot be nan"),
        ('"threshold": ', '"threshold": 1, "threshold": ', "twice"),
        ('"threshold"', '"limit"', "'threshold' is missing"),
        ('"seed": 0', '"seed": "0"', "seed cannot be '0'"),
        ('"seed": 0', '"seed": 0, "speed": 1', "'speed' is unknown"),
        ('"image-v1"', '"image-v9"', "image-v9"),
        ("}\n}", "", "not valid JSON"),
    ],
)
def test_a_damaged_or_newer_profile_is_refused(old, new, cause):
    Path("p.json").write_text(RELEASED.read_text().replace(old, new))
    error = error_of("detect", save("a.png", texture()), "--profile", "p.json")
    assert (str(error.file), cause in error.cause) == ("p.json", True)
    assert cause != "version" or "Upgrade" in error.way_out


@pytest.mark.parametrize(
    "command",
    ["detect --profile", "detect --ignore", "detect --rois", "detect --csv", "compare --baseline"],
)
def test_a_second_file_is_refused_and_not_dropped(command):
    name, flag = command.split()
    error = error_of(name, "a.png", flag, "one", f"{flag}=other")
    assert (error.option, "one file" in error.cause) == (flag, True)


def test_movies_of_several_sizes_are_calibrated_at_the_one_value_that_is_stored():
    for side in (50, 60):
        frames = np.random.default_rng(side).poisson(20, (30, side, side)).astype("u1")
        tifffile.imwrite(f"{side}.tif", frames)
    run("calibrate", "50.tif", "60.tif", "--false-alarm-rate", 0.4, "--jobs", 1)
    found = records("detect", "50.tif", "60.tif", "--profile", "profile.json", "--outputs", "none")
    stored = json.loads(Path("profile.json").read_text())["calibration"]["scores"]
    assert sorted(record["score"] for record in found) == stored
