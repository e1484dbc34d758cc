"""Recordings as microscopes save them are one movie."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.discover import discover
from embnorm_cli.run.earlier import source_stamp
from embnorm_cli.run.job import Job
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.files.test_microscopes import ome
from tests.helpers import refused, texture

FRAMES = np.array([texture(99) + texture(seed) // 8 for seed in range(24)])


def movies(path, **options):
    """The frames of every movie at `path`; and the last one's raster and content hash."""
    settings, found = Settings(stack="traces", **options), []
    for source in discover([Path(path)], stack="traces").inputs:
        job = Job(source, Alone(settings))
        with open_parts(job, SILENT) as (parts, raster):
            found += [np.concatenate(list(part.load().movie.chunks())) for part in parts]
    return found, raster, source_stamp(job, raster.others)["sha256"]


def assert_movies(found, *expected):
    for pair in zip(found[0], expected, strict=True):
        np.testing.assert_array_equal(*pair)


def test_numbered_files_are_one_recording_unless_they_show_another_field():
    Path("in").mkdir()
    for number, start in enumerate(range(0, 24, 10), 9):
        tifffile.imwrite(f"in/run_{number}.tif", FRAMES[start : start + 10], photometric=1)
    assert_movies(before := movies("in"), FRAMES)
    tifffile.imwrite("in/run_11.tif", FRAMES[20:] + 1, photometric=1)
    assert movies("in")[2] != before[2]
    tifffile.imwrite("in/run_11.tif", FRAMES[20:, ::-1], photometric=1)
    assert len(movies("in")[0]) == 3


def test_an_ome_file_for_each_frame_and_channel(monkeypatch):
    Path("in").mkdir(), monkeypatch.chdir("in")
    planes = [(f"ch{c}_{t}.ome.tif", 0, t, c) for c in range(2) for t in range(12)]
    for name, _, t, c in planes:
        ome(name, FRAMES[2 * t + c], [(12, 2, planes)])
    assert_movies(before := movies("../in", channel=1), FRAMES[1::2])
    ome("ch1_7.ome.tif", FRAMES[0], [(12, 2, planes)])
    assert movies("../in", channel=1)[2] != before[2]


def scanimage(description="frameNumbers = 1", software=""):
    options = {"description": description, "software": software or False, "metadata": None}
    tifffile.imwrite("a.tif", FRAMES, photometric=1, **options)
    return "a.tif"


@pytest.mark.parametrize(
    "header",
    [
        {"description": "state.acq.numberOfChannelsSave=2\rstate.acq.numberOfZSlices=1"},
        {"description": "Frame Number = 1\nscanimage.SI4.channelsSave = [1;2]"},
        {"description": "frameNumbers = 1\nscanimage.SI.hChannels.channelSave = [1;3]"},
        {"software": "SI.hChannels.channelSave = [1 2]\nSI.hStackManager.framesPerSlice = Inf"},
        {
            "software": "SI.hChannels.channelSave = [1;2]\nSI.hStackManager.enable = false\n"
            "SI.hStackManager.numSlices = 5"
        },
    ],
)
def test_scanimage_channels(header):
    assert_movies(movies(scanimage(**header), channel=1), FRAMES[1::2])


def test_scanimage_volumes_with_flyback_from_the_middle_of_one():
    settings = (
        "hFastZ.enable = true",
        "hStackManager.numSlices = 2",
        "hFastZ.numDiscardFlybackFrames = 1",
    )
    software = "\n".join(f"SI.{one}" for one in (*settings, "hRoiManager.scanFrameRate = 30"))
    assert_movies(found := movies(scanimage(software=software)), FRAMES[::3], FRAMES[1::3])
    assert found[1].placement.moments[:2] == pytest.approx([0, 0.1])
    assert_movies(movies(scanimage("frameNumbers = 302", software)), FRAMES[2:-1:3], FRAMES[3::3])


def slow_stack(name, frames, first=0, stamped=False):
    """Three slices of four frames at 10 a second. The stage adds 0.8 s to each volume."""
    settings = "hStackManager.numSlices = 3", "hStackManager.framesPerSlice = 4"
    software = "\n".join(f"SI.{one}" for one in (*settings, "hRoiManager.scanFrameRate = 10"))
    with tifffile.TiffWriter(name) as tiff:
        for number, frame in enumerate(frames, first):
            text = f"frameNumbers = {number + 1}"
            text += f"\nframeTimestamps_sec = {number / 10 + number // 12 * 0.8:f}" * stamped
            tiff.write(frame, description=text, software=software, metadata=None)
    return name


def test_the_frames_of_a_slice_in_a_slow_stack_follow_each_other():
    def times(*starts):
        return pytest.approx([start + step / 10 for start in starts for step in range(4)])

    slices = FRAMES.reshape(2, 3, 4, 56, 72).swapaxes(0, 1).reshape(3, 8, 56, 72)
    assert_movies(found := movies(slow_stack("a.tif", FRAMES[:12])), *slices[:, :4])
    assert found[1].placement.moments == times(0)
    assert movies(slow_stack("a.tif", FRAMES))[1].placement.moments == times(0, 1.2)
    assert movies(slow_stack("a.tif", FRAMES, stamped=True))[1].placement.moments == times(0, 2)
    Path("in").mkdir()
    for first in (0, 12):
        slow_stack(f"in/run_{first // 12}.tif", FRAMES[first : first + 12], first)
    assert_movies(found := movies("in"), *slices)
    assert found[1].placement.moments == times(0, 1.2)


def test_hdf5_and_nwb():
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("group/movie", data=FRAMES, chunks=(5, 16, 16), compression="gzip")
    assert_movies(movies("a.h5"), FRAMES)
    with h5py.File("a.h5", "a") as file:
        file["other"], file["soft"] = FRAMES[::-1], h5py.SoftLink("other")
    with refused("group/movie, other", "--dataset"):
        movies("a.h5")
    assert_movies(movies("a.h5", dataset="/soft"), FRAMES[::-1])
    with h5py.File("a.nwb", "w") as file:
        file["acquisition/two/data"], file["processing/image_mask"] = FRAMES, FRAMES[:3]
        file["acquisition/two/starting_time"] = 2.0
        file["acquisition/two/starting_time"].attrs["rate"] = 10
    assert movies("a.nwb")[1].placement.moments[:2] == [2, 2.1]
    h5py.File("table.h5", "w").close()
    assert "table.h5" not in [item.path.name for item in discover([Path()]).inputs]


@pytest.mark.parametrize("name", ["linked", "soft", "virtual", "raw"])
def test_no_link_out_of_an_hdf5_file_is_followed(name):
    with h5py.File("other.h5", "w") as file:
        file["movie"] = FRAMES
    FRAMES.tofile("raw.bin")
    with h5py.File("a.h5", "w") as file:
        file["linked"], file["soft"] = (
            h5py.ExternalLink("other.h5", "movie"),
            h5py.SoftLink("/linked"),
        )
        layout = h5py.VirtualLayout(FRAMES.shape, "u1")
        layout[:] = h5py.VirtualSource("other.h5", "movie", FRAMES.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("raw", FRAMES.shape, "u1", external=[("raw.bin", 0, FRAMES.nbytes)])
    with refused(r"within this file|other files"):
        movies("a.h5", dataset=name)
