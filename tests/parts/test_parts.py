"""`reference-v2`: the pose, the light, and that nothing passes unseen."""

import json
import zipfile
from functools import partial

import numpy as np
import pytest
from PIL import Image

from embnorm_cli import Model, detect, fit
from embnorm_cli.parts.distances import nearest
from embnorm_cli.parts.gathering import Reference, gather
from embnorm_cli.parts.model import load_network
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.selection import outliers, suspects, threshold_for
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.tolerance import all_pairs, fused, layout_of, learn
from embnorm_cli.scene import Scene
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import SILENT
from sample_images.simulate import plate
from tests.helpers import HOLE, near, part, records, refused, run, save, texture
from tests.parts.test_fit import edited, fails, heard, npy, page

pytestmark = [pytest.mark.usefixtures("weights"), pytest.mark.filterwarnings("ignore::UserWarning")]
GROUND = (41, 41, 41)


def on_table(seed, flaw=None, angle=0, shift=(0, 0)):
    """The plate with a corner cut off, so that it has one right way up, on a wide ground."""
    pixels = np.pad(plate(seed, flaw)[0], ((48, 48), (48, 48), (0, 0)), constant_values=GROUND[0])
    pixels[56:84, 56:96] = GROUND
    # Turned before it is shrunk, so that it stays as sharp as a camera would see it.
    moved = Image.fromarray(pixels).rotate(
        angle, Image.BICUBIC, translate=(2 * shift[1], 2 * shift[0]), fillcolor=GROUND
    )
    return np.array(moved.reduce(2))


@pytest.fixture(scope="module")
def model(weights):
    return fit([on_table(seed) for seed in range(12)], threads=1)


@pytest.mark.slow
def test_a_bumped_camera_and_a_dimmer_lamp_pass_and_are_told(model):
    model.save("model")
    for name, flaw in (("clean", None), ("flawed", "missing")):
        save(f"in/{name}.png", (on_table(31, flaw, 6, (3, -4)) * 0.82).astype("u1"))
    save("in/dark.png", on_table(31) // 2)
    clean, dark, flawed = records("detect", "in", "--profile", "model", code=1)
    assert (clean["status"], clean["warnings"]) == ("ok", [])
    assert clean["alignment"]["shift"] == pytest.approx([3, -4], abs=1)
    assert clean["alignment"]["angle"] == pytest.approx(6, abs=1.5)
    assert clean["alignment"]["light"] == pytest.approx(0.82, abs=0.03)
    # The hole lies 11 rows down and 19 columns right of the centre, before the turn.
    assert near(flawed["regions"][0], (48 + 9 + 3, 56 + 20 - 4))
    assert "too large a change to undo" in dark["warnings"][0]


@pytest.mark.parametrize("pose", [{"angle": 180}, {"angle": 45}, {"shift": (0, 20)}])
def test_a_misplaced_part_fails(model, pose):
    assert fails(on_table(31, **pose), model)


def test_a_foreign_object_beside_the_part_fails(model):
    image = on_table(31)
    image[6:12, 96:102] = 170
    assert np.prod(model._model.bank.stage.placing.window[1:]) < 0.5
    assert near(detect(image, model=model).regions[0], (9, 99))


@pytest.mark.slow
def test_a_loose_part_may_lie_at_any_angle():
    angles = np.random.default_rng(0).uniform(0, 360, 12)
    for seed, angle in enumerate(angles):
        save(f"good/{seed}.png", on_table(seed, angle=angle))
    assert records("fit", "good")[0]["pose"] == "free"
    model = Model.load("model.embnorm")
    assert not fails(on_table(31, angle=200, shift=(4, 6)), model)
    assert near(detect(on_table(31, "missing", 180), model=model).regions[0], (48 - 11, 56 - 19))


def test_a_texture_needs_no_pose():
    for seed in range(4):
        save(f"good/{seed}.png", texture(seed, (40, 40)))
    assert "compared as they lie" in run("fit", "good").stdout


def test_a_line_in_the_strip_that_alignment_cuts_off_fails():
    model = fit([part(seed) for seed in range(8)])
    moved = np.roll(part(31), -3, axis=1)
    assert not fails(moved, model)
    moved = np.roll(part(31), 3, axis=1)
    moved[:, :1] = (255, 0, 0)
    assert detect(moved, model=model).regions[0].col < 4


@pytest.mark.parametrize("hide", ["nan", "transparent"])
def test_a_hole_over_the_flaw_fails(model, hide):
    image, where = on_table(31, "missing"), np.s_[54:64, 70:80]
    image = image / 255 if hide == "nan" else np.dstack([image, np.full((96, 112), 255, "u1")])
    image[where] = np.nan if hide == "nan" else 0
    found, said = heard(detect, image, model=model)
    assert found.mask[where].all()
    assert "counts as a finding" in said


def test_an_icon_that_fades_fails():
    icon = np.zeros((40, 40, 4), "u1")
    icon[..., :3], icon[10:30, 10:30, 3] = 255, 255
    model, faded = fit([save("icon.png", icon)]), icon.copy()
    faded[10:30, 10:30, 3] = 170
    assert not fails("icon.png", model)
    assert fails(save("faded.png", faded), model)


@pytest.mark.parametrize("references", [[page()], [page(), page("square")] * 2, [part(0)]])
def test_a_rendered_or_a_single_picture_may_not_change_its_brightness(references):
    assert fails((references[0] * 0.93).astype("u1"), fit(references))


def test_dropouts_do_not_set_the_range_of_a_depth_image():
    def depth(seed, dent=0):
        rng = np.random.default_rng(seed)
        pixels = 30_000 + part(seed)[..., 1].astype("u2")
        pixels[20:26, 14:20] -= dent
        for row, column in rng.integers(0, 46, (4, 2)):
            pixels[row : row + 2, column : column + 3] = 0
        return pixels

    model, said = heard(fit, map(depth, range(12)))
    assert "--nodata 0" in said.replace("nodata=", "--nodata ")
    assert not fails(depth(31), model)
    assert near(detect(depth(31, 60), model=model).regions[0], (23, 17))


def test_a_black_frame_among_three_references_is_set_aside():
    black = np.zeros((48, 64, 3), "u1")
    model, said = heard(fit, [part(0), part(1), black, part(2)])
    assert "images[2]: it stands far out" in said
    assert fails(black, model)
    assert near(detect(part(50, "missing"), model=model).regions[0], HOLE)


def test_a_fit_that_can_catch_nothing_warns():
    assert "may catch nothing" in heard(fit, [part(0), np.zeros((48, 64, 3), "u1")])[1]


def test_a_reference_as_input_is_named():
    model = fit([part(seed) for seed in range(4)])
    assert "it is the reference images[2]" in heard(detect, part(2), model=model)[1]
    assert "is the reference" not in heard(detect, part(9), model=model)[1]


def test_an_edited_model_cannot_pass_with_no_score_nor_declare_a_huge_shape(model):
    def changed(section, **values):
        def change(data):
            document = json.loads(data)
            return json.dumps(document | {section: document[section] | values})

        return edited(model, "model.json", change)

    done = run(
        "detect", save("a.png", on_table(31)), "--profile", changed("canvas", step=1e30), code=2
    )
    assert "not a number" in done.stderr
    with refused("limit of 500 megapixels") as caught:
        Model.load(changed("images", shape=[60_000, 60_000]))
    assert "--" not in caught.value.way_out  # Python has no such flag.
    with refused("damaged: its window"):
        Model.load(edited(model, "placing.npy", lambda data: npy(np.zeros(7))))


def test_a_stored_model_gives_the_same_scores(model):
    model.save("model")
    assert json.loads(zipfile.ZipFile("model").read("model.json"))["version"] == 3
    image = on_table(31, "scratch", 5)
    assert detect(image, model=Model.load("model")).score == detect(image, model=model).score


def rounded_two_ways(model, flaw):
    """Another processor rounds its floats otherwise, which the 8-bit products then amplify."""
    image = on_table(31, flaw) / 255
    noisy = image + np.random.default_rng(0).normal(0, 1e-6, image.shape)
    return detect(image, model=model), detect(noisy, model=model)


def test_other_rounding_in_the_network_changes_no_verdict(model):
    for flaw in (None, "scratch"):
        assert [one.anomalous for one in rounded_two_ways(model, flaw)] == [bool(flaw)] * 2


CLEAN_MOVES = pytest.mark.xfail(reason="this clean score moves by 4%", raises=AssertionError)


@pytest.mark.parametrize("flaw", [pytest.param(None, marks=CLEAN_MOVES), "scratch"])
def test_other_rounding_in_the_network_hardly_moves_a_score(model, flaw):
    first, second = rounded_two_ways(model, flaw)
    assert second.score == pytest.approx(first.score, rel=0.03)


THUMBNAILS = pytest.mark.xfail(reason="12% of clean plates of 64×48 fail", raises=AssertionError)


@pytest.mark.parametrize(
    "draw",
    [lambda seed: plate(seed)[0], pytest.param(part, marks=THUMBNAILS)],
    ids=["plates", "thumbnails"],
)
@pytest.mark.slow
def test_the_rate_is_kept_over_many_draws_of_references(draw):
    scenes = [partial(Scene, one, np.ones(one.shape[:2], bool)) for one in map(draw, range(70))]
    references = [Reference("", "", scene) for scene in scenes]
    stage, network = (
        stage_for(references, REFERENCE_V2, None, ()),
        load_network(REFERENCE_V2, Resources(threads=1)),
    )
    gathered = gather(references, stage, network, map, SILENT)
    looks = [member.look for member in gathered.members]
    everyone = all_pairs(looks, gathered.axes.step, layout_of(looks, stage), map)
    rng, shares = np.random.default_rng(0), []
    for _ in range(40):
        drawn = np.isin(range(70), rng.permutation(70)[:20])
        kept = drawn.copy()
        first = everyone.only(drawn)
        kept[drawn] = ~outliers(learn(first).scores) & ~suspects(first, learn(first))
        learnt = learn(pairs := everyone.only(kept))
        threshold = threshold_for(learnt.scores.tolist(), 0.05)
        for new in np.flatnonzero(~drawn):
            apart = [one[new, kept] for one in everyone.maps]
            maps = nearest(apart, REFERENCE_V2.measures, pairs.votes)
            shares.append(fused(maps, learnt.whole, REFERENCE_V2).max() / threshold)
    assert np.mean(np.greater(shares, 1)) < 0.06
    assert max(shares) > 0.95  # The rate is not kept by a threshold that is out of reach.
