"""Registration, on pictures whose pose is known."""

import math

import numpy as np
import pytest
from PIL import Image, ImageDraw

from embnorm_cli.parts.geometry import planes_of
from embnorm_cli.parts.placing import placing_of, whole_frame
from embnorm_cli.parts.pose import ANYWHERE
from tests.helpers import texture

SHAPE = (128, 160)
SIDE = math.sqrt(math.prod(SHAPE))


def drawn(draw, angle=0, down=0, across=0):
    """Pillow turns and moves it, so no step is shared with the product."""
    picture = Image.new("RGB", (640, 512), "#404848")
    draw(ImageDraw.Draw(picture))
    moved = picture.rotate(
        angle, Image.BICUBIC, translate=(4 * across, 4 * down), fillcolor="#404848"
    )
    return np.asarray(moved.reduce(4), np.float32) / 255


def key(draw):
    draw.ellipse((170, 200, 280, 310), "#d0c090")
    draw.rectangle((270, 240, 470, 270), "#d0c090")
    draw.rectangle((420, 270, 450, 305), "#d0c090")


def disc(draw):
    draw.ellipse((140, 76, 500, 436), "#c0c0d0")


def placing(draw, angle, shift):
    poses = np.random.default_rng(0).uniform(-1, 1, (8, 3)) * (angle, shift, shift)
    return placing_of([drawn(draw, *pose) for pose in poses], SHAPE)


@pytest.mark.parametrize("pose", [(0, 0, 0), (7, 3.5, -5), (-9.5, -4, 2.25)])
def test_a_bumped_camera_is_measured_and_allowed(pose):
    found, beyond = placing(key, 0.1, 0.1).pose_of(planes_of(drawn(key, *pose)))
    assert not beyond
    measured = math.degrees(found.angle), found.down * SIDE, found.across * SIDE
    assert measured == pytest.approx(pose, abs=0.3)


@pytest.mark.parametrize("pose", [(180, 0, 0), (40, 0, 0), (0, 25, 0)])
def test_in_a_fixture_a_wrong_pose_is_beyond_the_limits(pose):
    assert placing(key, 1, 1).pose_of(planes_of(drawn(key, *pose)))[1]


def test_a_part_that_lies_anyhow_gets_a_tight_window_and_its_angle():
    learnt = placing(key, 180, 10)
    assert learnt.limits == ANYWHERE
    assert learnt.window.height * learnt.window.width < 0.25
    first, second = (learnt.pose_of(planes_of(drawn(key, a, 5, -8)))[0] for a in (10, 160))
    assert math.degrees(second.angle - first.angle) % 360 == pytest.approx(150, abs=0.5)


def test_one_reference_that_lies_upside_down_does_not_free_the_pose():
    copies = [drawn(key, angle) for angle in (0, 1, -1, 0.5, 180, -0.5)]
    assert placing_of(copies, SHAPE).limits.angle < math.radians(20)


def test_a_round_part_may_be_turned():
    assert not placing(disc, 1, 1).pose_of(planes_of(drawn(disc, 90)))[1]


def test_a_round_part_shows_its_angle_in_faint_marks():
    def marked(draw):
        draw.ellipse((110, 86, 450, 426), "#c0c0d0")
        for x, y in np.random.default_rng(0).uniform((170, 150), (390, 360), (60, 2)):
            draw.ellipse((x, y, x + 7, y + 7), "#a8a8b8")

    found = placing(marked, 0.1, 0.1).pose_of(planes_of(drawn(marked, 7)))[0]
    assert (math.degrees(found.angle), found.shift * SIDE) == pytest.approx((7, 0), abs=0.4)


def test_textures_have_no_pose():
    rows, columns = np.indices(SHAPE)
    shifts = np.random.default_rng(0).uniform(0, 24, (8, 2))
    weaves = [np.sin((rows + r) / 3.8) * np.sin((columns + c) / 3.8) / 3 + 0.5 for r, c in shifts]
    for planes in (weaves, [texture(seed, SHAPE) / 255 for seed in range(8)]):
        assert placing_of([np.dstack([one] * 3).astype("f4") for one in planes], SHAPE) is None


def test_a_part_that_fills_the_frame_is_not_cut():
    def large(draw):
        draw.rectangle((20, 20, 620, 490), "#c0c0d0")

    assert placing(large, 0.2, 0.2).window == whole_frame(SHAPE)
