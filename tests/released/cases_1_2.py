"""The inputs behind what 1.2.0 stored. Neither these nor the stored results may change."""

from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from embnorm_cli import Model, detect, fit
from embnorm_cli.parts import baseline_v1
from embnorm_cli.screenshots.changes import change_of
from tests.helpers import records, save
from tests.released.cases import ground, picture, thinned, washer, washers_to_fit, washers_together

HERE = Path(__file__).parent


def bracket(seed, flaw=0):
    """An L with a hole, anywhere on a dark ground and at any angle."""
    rng = np.random.RandomState(seed)
    part = np.zeros((120, 120))
    part[30:90, 38:56] = part[72:90, 38:86] = 150
    part[40:46, 44:50] = 0
    part[76:84, 70:78] -= flaw
    part = ndimage.rotate(part, rng.uniform(0, 360), reshape=False, order=1)
    part = ndimage.shift(part, rng.uniform(-8, 8, 2), order=1)
    return (40 + part + 2 * ground(seed, part.shape)).clip(0, 255).astype(np.uint8)


def page(aside=0.0, changed=False, inserted=False):
    """Rows of marks that stand for words, drawn four times as large and shrunk."""
    fine = np.full((640, 800), 255.0)
    for row in range(6):
        marks = np.random.RandomState(row).random_sample((5, 60)) < 0.4
        fine[60 + 90 * row :][:40, 60:540] -= 230 * marks.repeat(8, 0).repeat(8, 1)
    fine[240:280, 300:340] = 25 if changed else fine[240:280, 300:340]
    small = np.roll(fine, int(4 * aside), 1).reshape(160, 4, 200, 4).mean(axis=(1, 3))
    return np.insert(small, [78] * 20 * inserted, 200, axis=0).round().astype(np.uint8)


MODELS = {"washers": washers_to_fit, "brackets": lambda: [bracket(seed) for seed in range(20)]}


def _judged(name, images):
    model = Model.load(HERE / f"model_v2_{name}.embnorm")
    return [detect(image, model=model).heatmap for image in images]


def _together():
    names = [save(f"in/{n:02}.png", image) for n, image in enumerate(washers_together())]
    found = records("detect", *names, "--together", "--preset", "together-v2", "--jobs", 1)
    return [tifffile.imread(one["heatmap"]) for one in found]


def _as_a_model_of_one_page(shot):
    return change_of(np.dstack([shot] * 3), np.dstack([page()] * 3), None, baseline_v1.scored).heat


def _pages():
    shots = page(0.5), page(0.5, changed=True), page(inserted=True)
    return [_as_a_model_of_one_page(shot) for shot in shots]


HEATMAPS = {
    "washers": lambda: _judged("washers", [washer(40), washer(41, flaw=120)]),
    "brackets": lambda: _judged("brackets", [bracket(40), bracket(41, flaw=100)]),
    "together-v2": _together,
    "baseline-v1": _pages,
}


def summary(heatmaps):
    """The thinned heatmaps, and their peaks."""
    return np.array([thinned(one) for one in heatmaps]), [np.nanmax(one) for one in heatmaps]


def fitted(name):
    return fit(MODELS[name](), preset="reference-v2")


def fitted_mask():
    return detect(picture((200, 260), 3), preset="image-v2", quantile="auto").mask
