"""XTF lines as the specification allows them, and as faulty recorders write them."""

import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from embnorm_cli import detect
from embnorm_cli.files.read import open_raster
from sample_images.survey import Fault, Line
from tests.helpers import refused

LINE = Line(pings=120, samples=100, target=(9, 14))
TO_PORT = replace(LINE, target=(9, -14))
TOWED = replace(LINE, layback=36)
IN_METRES = replace(LINE, metres=True, start=(500_000, 5_000_000))
PACKET = 256 + 2 * (64 + LINE.samples)


def read(line, channel=None, **change):
    """The waterfall, the track, and the warnings as one text."""
    path = line if isinstance(line, Path) else replace(line, **change).write(Path("a.xtf"))
    with open_raster(path, channel=channel) as raster:
        return raster.read(0, 0), raster.placement.own, " ".join(raster.warnings)


@cache
def sound(line=LINE):
    return read(line)[0]


def metres(track, row, column, place):
    x, y = track.locate(np.array([row]), np.array([column]))[0]
    if not track.in_degrees:
        return math.dist((x, y), place)
    return 111_200 * math.hypot((x - place[0]) * math.cos(math.radians(y)), y - place[1])


def miss(line, plane, track):
    """Metres from the brightest patch of the waterfall to the planted object."""
    smooth = ndimage.uniform_filter(np.where(plane.valid, plane.pixels[..., 0], 128.0), (25, 4))
    row, column = np.unravel_index(np.argmax(smooth), smooth.shape)
    return metres(track, row, column, line.place(*line.target))


def drift(line, track):
    """The most metres by which a ping that has a position is misplaced."""
    return max(
        metres(track, row, track.half - 0.5, line.place((int(track.numbers[row]) - 1000) * 0.15))
        for row in np.flatnonzero(track.placed)
    )


def assert_said(text, said):
    assert said in text if said else not text


@pytest.mark.parametrize(
    ("line", "change", "said"),
    [
        (LINE, {}, ""),
        (LINE, {"in_ground_range": (0, 1)}, ""),
        (TO_PORT, {"in_ground_range": (0, 1), "port_from_far": False}, ""),
        (LINE, {"in_ground_range": (0,)}, "no water column"),
        (LINE, {"in_ground_range": (1,)}, ""),
        (
            LINE,
            {"in_ground_range": (0, 1), "faults": (Fault("starboard", "GroundRange", 0),)},
            "worked out from the slant range",
        ),
        (TO_PORT, {"channels": (0,)}, ""),
        (TO_PORT, {"channels": (0,), "port_from_far": False}, "read from near to far"),
        (
            TO_PORT,
            {"channels": (0,), "port_from_far": False, "altitude_recorded": False},
            "read from near to far",
        ),
        (
            TO_PORT,
            {
                "channels": (0,),
                "port_from_far": False,
                "faults": (
                    Fault("file", "NumberOfSonarChannels", 2),
                    Fault("info", "TypeOfChannel", 2, [1]),
                ),
            },
            "read from near to far",
        ),
        (LINE, {"channels": (1,)}, ""),
        (LINE, {"altimeter_scale": 3.28}, "altitude disagrees"),
        (LINE, {"faults": (Fault("ping", "SensorHeading", 1e9, [60]),)}, "heading is impossible"),
    ],
)
def test_the_object_is_found_where_it_lies(line, change, said):
    plane, track, text = read(line, **change)
    assert miss(line, plane, track) < 0.6
    assert_said(text, said)


def test_the_floor_near_the_track_is_kept_in_ground_range():
    plane, track, _ = read(LINE, in_ground_range=(0, 1))
    assert plane.valid[:, track.half + 3 :].all()
    assert plane.valid[:, : track.half - 3].all()


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"padded": True, "version": "303"}, ""),
        ({"padded": True, "version": "312"}, ""),
        ({"padded": True, "version": "400"}, ""),
        ({"version": "310"}, ""),
        ({"faults": (Fault("info", "UniPolar", 0),)}, ""),
        ({"numbers": (0, 0)}, ""),
        ({"numbers": (1, 2)}, "1 was taken for port and 2 was taken for starboard"),
        ({"numbers": (2, 3)}, "2 was taken for port and 3 was taken for starboard"),
        ({"numbers": (2, 3), "slots": (2, 3)}, "2 was taken for port"),
        ({"numbers": (1, 2), "slots": (1, 2)}, "1 was taken for port"),
        ({"numbers": (0, 7)}, "7 was taken for starboard"),
        ({"faults": (Fault("file", "NumberOfSonarChannels", 1),)}, "1 was taken for starboard"),
        ({"faults": (Fault("port", "ChannelNumber", 9, [0, 50]),)}, "2 channels in its pings"),
        ({"faults": (Fault("starboard", "ChannelNumber", 999, [7]),)}, "wrong number"),
        ({"faults": (Fault("port", "SlantRange", 1e9, [7]),)}, "1 of its pings state no possible"),
        *(
            ({"faults": (Fault(side, "NumSamples", count, [0, 30]),)}, "count was corrected in 2")
            for side in ("port", "starboard")
            for count in (0, 20, 101, 5000, 2**32 - 1)
        ),
        ({"faults": (Fault("starboard", "NumSamples", 90, [30]),)}, "count was corrected in 1"),
        ({"faults": (Fault("port", "NumSamples", 90, [30]),)}, "count was corrected in 1"),
        *(
            (
                {"faults": (Fault("ping", "NumBytesThisRecord", length, [5, 119]),)},
                "length was corrected in 2",
            )
            for length in (0, 100, 300, PACKET - 1, 20_000, 30 * PACKET, 2**31)
        ),
        ({"faults": (Fault("ping", "NumBytesThisRecord", 256),)}, "length was corrected in 120"),
        *(
            (
                {"faults": (Fault("attitude", "NumBytesThisRecord", length, [50]),)},
                "length was corrected in 1 of its packets. no ping and no side is missing",
            )
            for length in (0, 9999, 64 + 30 * PACKET)
        ),
    ],
    ids=str,
)
def test_the_same_echoes_give_the_same_waterfall(change, said):
    plane, _, text = read(LINE, **change)
    np.testing.assert_array_equal(plane.pixels, sound().pixels)
    np.testing.assert_array_equal(plane.valid, sound().valid)
    assert_said(text, said)


def test_bytes_to_spare_in_a_ping_are_not_taken_for_samples():
    longer = Fault("ping", "NumBytesThisRecord", PACKET + 64, [0, 50, 100])
    path = replace(LINE, faults=(longer, Fault("attitude", "MagicNumber", 0))).write(Path("a.xtf"))
    plane, _, text = read(path)
    np.testing.assert_array_equal(plane.pixels, sound().pixels)
    assert not text


def test_a_position_that_jumps_for_good_is_kept_and_reported():
    moved = Fault("ping", "SensorYcoordinate", 5_000_500, range(120, 240))
    _, track, text = read(IN_METRES, pings=240, samples=40, heading=90, faults=(moved,))
    assert (track.placed.all(), "position jumps" in text) == (True, True)
    np.testing.assert_allclose(track.advance, 0.15, rtol=0.05)


def test_a_frequency_without_pings_is_passed_over():
    both = replace(LINE, frequencies=2).write(Path("both.xtf")).read_bytes()
    second = replace(LINE, frequencies=2, channels=(2, 3), numbers=(2, 3)).write(Path("a.xtf"))
    second.write_bytes(both[:1024] + second.read_bytes()[1024:])
    plane, track, text = read(second)
    assert (miss(LINE, plane, track) < 0.6, "--channel 1 was used" in text) == (True, True)
    with refused("channel 0 holds no ping", "--channel") as caught:
        read(second, 0)
    assert "--channel 1" in caught.value.way_out


def test_python_is_told_of_a_second_frequency_in_its_own_words():
    path = replace(LINE, frequencies=2).write(Path("a.xtf"))
    with pytest.warns(UserWarning, match=r"first was used\. channel picks one"):
        detect(path, threads=1)


@pytest.mark.parametrize("width", [1, 2, 4])
@pytest.mark.parametrize("bias", [0.003, 0.008, 0.012])
def test_a_few_negative_samples_are_no_bright_echoes(width, bias):
    plane, track, _ = read(LINE, width=width, bias=bias, target=(9, 20))
    assert miss(replace(LINE, target=(9, 20)), plane, track) < 0.6
    shadow = plane.pixels[50:70, track.half + 73 : track.half + 82]
    assert shadow.max() < 128


def test_clipped_unsigned_samples_stay_bright_without_unipolar():
    line = replace(LINE, width=2, target=(9, 3), size=(8, 4))
    plane, *_ = read(line, faults=(Fault("info", "UniPolar", 0),))
    np.testing.assert_array_equal(plane.pixels, sound(line).pixels)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"lost": range(40, 75)}, "35 of its 120 pings are lost"),
        ({"faults": (Fault("ping", "MagicNumber", 0, [3, 4, 90]),)}, "3 of its 120 pings are lost"),
        ({"faults": (Fault("ping", "NumChansToFollow", 0, [0, 9]),)}, "2 of its 120 pings"),
        ({"faults": (Fault("ping", "NumChansToFollow", 1, [8, 9]),)}, "0 port and 2 starboard"),
        ({"faults": (Fault("ping", "NumChansToFollow", 1),)}, "starboard channel is declared"),
        ({"faults": (Fault("ping", "PingNumber", 5000, [9]),)}, ""),
    ],
    ids=str,
)
def test_what_is_lost_is_counted(change, said):
    _, track, text = read(LINE, **change)
    assert_said(text, said)
    np.testing.assert_allclose(track.advance, 0.15, rtol=0.05)


def test_bytes_missing_inside_a_ping_cost_only_that_side():
    path = LINE.write(Path("a.xtf"))
    whole, end = path.read_bytes(), 1024 + 64 + 10 * PACKET
    path.write_bytes(whole[: end - 40] + whole[end:-100])
    assert "1 of its 120 pings are lost. The others lack 0 port and 1 starboard" in read(path)[2]


@pytest.mark.parametrize(
    ("line", "change", "said"),
    [
        (TOWED, {"tow": "offset"}, "36 m, read as east and north"),
        (TOWED, {"tow": "offset", "heading": 250, "fixes_in": "ship"}, "east and north"),
        (TOWED, {"tow": "offset from the bow", "heading": 250}, "starboard and ahead"),
        (TOWED, {"tow": "offset", "fixes_in": "each its own"}, ""),
        (
            TOWED,
            {
                "tow": "offset",
                "faults": (
                    Fault("ping", "FishPositionErrorCode", 1, [9]),
                    Fault("ping", "FishPositionDeltaX", 999, [9]),
                ),
            },
            "faulty in 1",
        ),
        (TOWED, {"tow": "cable", "fixes_in": "ship"}, "moved 36 m astern"),
        (TOWED, {"tow": "cable", "fixes_in": "both"}, "moved 36 m astern"),
        (TOWED, {"tow": "cable", "fixes_in": "packet 42"}, "moved 36 m astern"),
        (TOWED, {"tow": "cable", "fixes_in": "each its own"}, ""),
        (LINE, {"faults": (Fault("ping", "CableOut", 40),)}, "40 m of cable out and no layback"),
        (LINE, {"fixes_in": "packet 42"}, ""),
        (LINE, {"fixes_in": "packet 107"}, ""),
        (IN_METRES, {"fixes_in": "packet 107", "lost": range(30, 70)}, "40 of its 120 pings"),
        (LINE, {"unfixed": range(20, 100)}, "pause for up to 9 seconds"),
        (LINE, {"unfixed": range(5)}, ""),
        *(
            (LINE, {"faults": (Fault("ping", "SensorYcoordinate", wrong, [at]),)}, "1 of its")
            for wrong in (999, 0, 50.21, math.nan, math.inf, 1e300)
            for at in (0, 55, 119)
        ),
        (IN_METRES, {"faults": (Fault("ping", "SensorXcoordinate", 999, [55]),)}, "impossible"),
        (LINE, {"faults": (Fault("file", "NavUnits", 0),)}, "can only be degrees"),
        (IN_METRES, {"faults": (Fault("file", "NavUnits", 3),)}, "can only be metres"),
        (LINE, {"faults": (Fault("ping", "Layback", 1e8),)}, "layback is impossible in 120"),
        (TOWED, {"faults": (Fault("ping", "Layback", math.nan, [60]),)}, "impossible in 1 of"),
        (LINE, {"faults": (Fault("ping", "Year", 0),)}, ""),
        (LINE, {"faults": (Fault("ping", "Year", 2050, [55]),)}, ""),
        (LINE, {"faults": (Fault("ping", "HSeconds", 0),)}, ""),
    ],
)
def test_every_ping_is_placed(line, change, said):
    line = replace(line, **change)
    _, track, text = read(line)
    assert (track.placed.all(), track.in_degrees) == (True, not line.metres)
    assert drift(line, track) < 0.3
    np.testing.assert_allclose(track.advance, 0.15, rtol=0.05)
    assert_said(text, said)


def test_navigation_packets_on_another_clock_are_matched_by_their_order():
    _, track, text = read(LINE, fixes_in="packet 42", faults=(Fault("fix", "Hour", 7),))
    assert (drift(LINE, track) < 1, "share no clock" in text) == (True, True)


@pytest.mark.parametrize(
    "change", [{}, {"frozen": True}, {"fixes_in": "packet 107"}, {"fixes_in": "each its own"}]
)
def test_there_is_no_position_after_the_fixes_stop(change):
    _, track, text = read(LINE, unfixed=range(40, 120), **change)
    assert (track.placed[:50].all(), track.placed[56:].any()) == (True, False)
    assert drift(LINE, track) < 0.3
    assert track.locate(np.array([100]), np.array([150])) is None
    assert "and 1119, have no recent fix" in text


def test_a_long_gap_in_the_fixes_is_not_bridged():
    _, track, _ = read(LINE, pings=400, samples=40, unfixed=range(30, 370))
    assert track.placed[[0, 30, 200, 370, 399]].tolist() == [True, True, False, True, True]


def test_a_line_with_only_impossible_fixes_has_no_position():
    _, track, text = read(LINE, faults=(Fault("ping", "SensorYcoordinate", 999),))
    assert (track.places, "Its contacts have no position" in text) == (None, True)
