"""Results in a notebook."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import tifffile
from matplotlib.figure import Figure
from PIL import Image

from embnorm_cli import InputError, detect
from tests.helpers import SAMPLES, near, records, run, save, spotted, texture


def test_a_path_and_a_profile_give_what_the_command_gives():
    path = save("a.png", spotted())
    run("calibrate", save("good.png", texture()), "--false-alarm-rate", 0.5, "--I", 30)
    (record,) = records("detect", path, "--profile", "profile.json", code=1)
    found = detect(path, profile="profile.json")
    assert (found.score, found.threshold) == (record["score"], record["threshold"])
    assert np.array_equal(Image.open(io.BytesIO(found._repr_png_())), Image.open(record["overlay"]))
    for image, options, words in (
        ("absent.png", {}, "absent.png: no such file"),
        (path, {"profile": "profile.json", "eigenvectors": 9}, "eigenvectors would change"),
        (np.zeros((56, 72)), {"profile": "profile.json"}, "blank"),
    ):
        with pytest.raises(InputError, match=words):
            detect(image, **options)


def test_tables_and_a_plot_also_after_pickling():
    found = pickle.loads(pickle.dumps(detect(spotted())))
    regions, contacts = pd.DataFrame(found.regions), pd.DataFrame(found.contacts)
    assert regions.score[0] == contacts.score[0] == found.score
    assert near(found.contacts[0])
    axes = found.plot(Figure().subplots())
    assert axes.images[0].get_array().shape == (56, 72, 3)


def test_files_bring_their_frames_and_their_navigation():
    movie = detect(SAMPLES / "movie.tif", eigenvectors=20)
    again = detect(tifffile.imread(SAMPLES / "movie.tif"), stack="traces", eigenvectors=20)
    assert pickle.loads(pickle.dumps(movie)).score == again.score
    assert detect(SAMPLES / "survey/line.xtf").contacts[0]["side"] == "starboard"


def test_a_capital_i_is_told_its_name():
    with pytest.raises(TypeError, match="eigenvectors"):
        detect(spotted(), I=50)
