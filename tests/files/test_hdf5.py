"""HDF5 and NWB files, as their specifications allow them."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest

import embnorm_cli
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.wording import finding
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input, discover
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT, Monitor
from tests.helpers import refused, texture

RANDOM = np.random.default_rng(0)
FRAMES = (RANDOM.integers(20, 200, (14, 18)) + RANDOM.integers(0, 9, (24, 14, 18))).astype("u2")
VOLUMES = np.stack([FRAMES, FRAMES[::-1] + 1], axis=1)
COLOUR = np.stack([FRAMES, FRAMES + 1, FRAMES + 5], axis=3).astype("u1")


class Read:
    """The parts of a file or of a folder's one recording, and what was said of them."""

    def __init__(self, name="a.h5", **options):
        notes, warnings = [], []
        (source,) = discover([Path(name)], stack=options.get("stack")).inputs
        job = Job(source, Alone(Settings(nodata="none", **options)))
        with open_parts(job, Monitor(notes.append, warn=warnings.append)) as (parts, raster):
            self.scenes = [part.load() for part in parts]
            self.parts = [
                np.concatenate(list(one.movie.chunks())) if one.movie else one.pixels
                for one in self.scenes
            ]
        self.notes, self.warnings = "\n".join(notes), "\n".join(warnings)
        self.dataset, self.moments = raster.placement.dataset, raster.placement.moments

    def gives(self, *expected):
        for pair in zip(self.parts, expected, strict=True):
            assert pair[0].shape == pair[1].shape
            np.testing.assert_allclose(*pair)
        return self


def plain(array, labels=(), *, attrs=None, **options):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("movie", data=array, **options)
        data.attrs.update(attrs or {})
        for axis, label in zip(data.dims, labels, strict=False):
            axis.label = label


def series(name, array, kind="TwoPhotonSeries", *, path="a.h5", **attrs):
    """Add a series to an NWB file that holds ROI masks, laid out as pynwb does it."""
    with h5py.File(path, "a") as file:
        file.attrs.update(nwb_version="2.9.0", neurodata_type="NWBFile")
        if "processing/rois" not in file:
            file["processing/rois/image_mask"] = FRAMES[:5] > 99
            file["processing/rois"].attrs["neurodata_type"] = "PlaneSegmentation"
        group = file.create_group(name)
        group.attrs.update(neurodata_type=np.bytes_(kind), namespace="core")
        group["data"], group["starting_time"] = array, 0.0
        group["data"].attrs.update({"conversion": 1.0, "offset": 0.0, **attrs})
        group["starting_time"].attrs["rate"] = 10.0


def test_conversion_and_offset_give_the_true_dff():
    down, across = np.mgrid[:24, :24]
    light = np.random.default_rng(0).normal(200, 1, (60, 24, 24))
    light[20:26, np.hypot(down - 8, across - 15) < 3.5] += 70
    light = np.round(4 * light) / 4
    series("acquisition/a", np.uint16(4 * light + 32000), conversion=0.25, offset=-8000.0)
    with pytest.warns(UserWarning, match="a row is x and a column is y"):
        found = embnorm_cli.detect("a.h5")
    assert found.traces.mean[0, 0] == pytest.approx(200, abs=1)
    true = embnorm_cli.detect(light, stack="traces").traces.dff
    np.testing.assert_allclose(found.traces.dff, true, atol=1e-9)
    assert true.max() > 0.1
    assert (found.labels[8, 15], found.labels[15, 8]) == (1, 0)
    job = Job(Input(Path("a.h5")), Alone(), Request(wanted=Wanted(outputs=())))
    record = process(job, SILENT)[0].record
    assert record["dataset"] == "/acquisition/a/data"
    assert finding(record).endswith("; read from /acquisition/a/data")
    assert "NWB stores the pictures of /acquisition/a/data as (x, y)" in record["warnings"][0]


def test_a_scale_is_applied_only_in_nwb_and_only_if_it_is_one():
    series("acquisition/a", FRAMES, conversion=np.float32([2]), offset=-1000)
    assert "conversion 2 and the offset -1000" in Read().gives(2.0 * FRAMES - 1000).notes
    for number, conversion in enumerate((np.nan, 0, "none")):
        series(f"b{number}", FRAMES, conversion=conversion)
        assert "values are as stored" in Read(dataset=f"b{number}").gives(FRAMES).warnings
        series(f"c{number}", FRAMES, conversion=conversion, offset=-1000)
        with refused("cannot be applied"):
            Read(dataset=f"c{number}")
    plain(FRAMES, attrs={"offset": 5})
    assert not Read().gives(FRAMES).warnings


def test_an_nwb_volume_is_a_movie_a_plane_and_masks_are_read_only_by_name():
    series("acquisition/a", np.moveaxis(VOLUMES, 1, 3))
    read = Read(stack="traces").gives(VOLUMES[:, 0], VOLUMES[:, 1])
    assert "/acquisition/a/data" in read.notes
    assert read.moments[:2] == [0, 0.1]
    with refused(r"time \(24\) and Z \(2\)", "--stack"):
        Read()
    assert len(Read(dataset="processing/rois/image_mask", stack="frames").parts) == 5


def test_the_recording_is_chosen_by_its_type():
    series("stimulus/presentation/shown", COLOUR, "OpticalSeries")
    series("acquisition/spikes", FRAMES, "SpikeEventSeries")
    with refused("no recorded image series", "--dataset") as caught:
        Read()
    assert "image_mask" in caught.value.way_out
    Read(dataset="stimulus/presentation/shown", channel=2).gives(FRAMES + 5)
    for name, array, kind in [
        ("acquisition/general", FRAMES, "TimeSeries"),
        ("acquisition/camera", COLOUR, "ImageSeries"),
        ("processing/registered", FRAMES, "TwoPhotonSeries"),
        ("acquisition/raw", FRAMES, "OnePhotonSeries"),
    ]:
        series(name, array, kind)
        assert (read := Read(channel=0).gives(FRAMES)).dataset == f"/{name}/data"
    assert "processing/registered" in read.notes
    series("acquisition/second", FRAMES)
    with refused("acquisition/raw, acquisition/second", "--dataset"):
        Read()


@pytest.mark.parametrize("name", [None, "acquisition/a", "/acquisition/a/data"])
@pytest.mark.parametrize("shape", [(0, 0, 0), (0,)])
def test_a_series_in_other_files_names_them(name, shape):
    series("acquisition/a", np.zeros(shape))
    with h5py.File("a.h5", "a") as file:
        file["acquisition/a/external_file"] = ["run.tif"]
    with refused(r"other files \(run.tif\)"):
        Read(dataset=name)


def test_masks_do_not_stand_in_for_a_linked_or_a_larger_recording():
    series("acquisition/a", FRAMES)
    with h5py.File("a.h5", "a") as file:
        del file["acquisition/a/data"]
        file["acquisition/a/data"] = h5py.ExternalLink("raw.nwb", "data")
    with refused("other files"):
        Read()
    for masks in (FRAMES[:5], FRAMES.repeat(3, 0)):
        plain(VOLUMES)
        with h5py.File("a.h5", "a") as file:
            file["other"] = masks
        if masks.size < VOLUMES.size:
            with refused("movie, other", "--dataset"):
                Read()
        else:
            assert "such as movie" in Read().gives(masks).notes


@pytest.mark.parametrize("chunks", [None, True])
@pytest.mark.parametrize(
    "labels", ["y x t", "Y frames X", "row col time(s)", "_ _ t", "y x _", "z y x t c"]
)
def test_labels_say_where_time_is(labels, chunks):
    labels = labels.replace("_", "").split(" ")
    array = np.moveaxis(FRAMES, 0, 1 if "frames" in labels else 2)
    plain(array[None, ..., None] if "z" in labels else array, labels, chunks=chunks)
    assert not Read().gives(FRAMES).warnings


def test_axes_that_are_named_in_other_ways():
    last = np.moveaxis(FRAMES, 0, 2)
    tags = '{"axes": [{"key": "y"}, {"key": "x"}, {"key": "t"}]}'
    for attrs in ({"axes": "YXT"}, {"axes": "y,x,time"}, {"axistags": tags}):
        plain(last, attrs=attrs)
        Read().gives(FRAMES)
    plain(last)
    with h5py.File("a.h5", "a") as file:
        file["time"] = np.arange(24)
        file["time"].make_scale()
        file["movie"].dims[2].attach_scale(file["time"])
    Read().gives(FRAMES)
    plain(last, "xyt")
    assert "a row is x" in Read().gives(FRAMES).warnings
    plain(FRAMES, ["band", "y", "x"])
    assert Read().gives(last).scenes[0].kind == "cube"
    plain(last, "yxz")
    Read().gives(*FRAMES[..., None])
    Read(stack="traces").gives(FRAMES)


def test_unlabelled_time_that_comes_last_is_read_rightly_or_refused():
    noise = RANDOM.integers(1, 99, (24, 14, 18))
    # Short movies have the shapes of the others, and only their values tell them apart.
    for movie in (FRAMES, FRAMES[:10], FRAMES[:14], noise, noise[:10, :, :14]):
        plain(movie)
        assert not Read().gives(movie).warnings
    # Noise is most of what a microscope records, and the still picture is faint.
    noisy = texture(shape=(40, 48)) + RANDOM.normal(0, 20, (60, 40, 48))
    for movie in (noisy, FRAMES[:10, :, :14]):
        plain(np.moveaxis(movie, 0, 2))
        read = Read().gives(movie)
        assert (read.warnings, "last axis" in read.notes) == ("", True)
    doubtful = [np.moveaxis(movie, 0, 2) for movie in (FRAMES[:10], FRAMES[:14], noise, noisy[:30])]
    doubtful.append(np.dstack([*noisy[:30], np.zeros((40, 48)), noisy[0] / 20]))
    striped = FRAMES[:12] + RANDOM.integers(0, 999, (12, 14, 1))
    for array in (*doubtful, striped, FRAMES.swapaxes(0, 1), VOLUMES.transpose(2, 3, 1, 0)):
        plain(array)
        with refused("which axis counts the frames") as caught:
            Read(stack="traces")
        assert "label the axes" in caught.value.way_out


def test_unlabelled_bands_that_come_last_are_read_rightly_or_refused():
    plain(cube := np.moveaxis(FRAMES[:, :, :14], 0, 2))
    Read(stack="bands").gives(cube)
    plain(np.moveaxis(FRAMES[:10], 0, 2))
    with refused("which axis counts the bands"):
        Read(stack="bands")


@pytest.mark.parametrize(
    "shape", [(24, 1, 14, 18), (24, 1, 1, 14, 18), (1, 24, 14, 18, 1), (24, 14, 18, 1, 1, 1)]
)
def test_axes_of_length_one_are_dropped(shape):
    plain(FRAMES.reshape(shape))
    assert not Read().gives(FRAMES).warnings


def test_four_and_five_axes():
    both = np.stack([VOLUMES + 3, VOLUMES], axis=2)
    for array, labels in [(VOLUMES, "tzyx"), (VOLUMES.transpose(2, 3, 1, 0), "yxzt")]:
        plain(array, labels)
        assert not Read(stack="traces").gives(*VOLUMES.swapaxes(0, 1)).warnings
    for array, taken in [
        (both, "time, Z, channels, rows, columns"),
        (np.moveaxis(both, 2, 4), "time, Z, rows, columns, channels"),
    ]:
        plain(array)
        assert taken in Read(stack="traces", channel=1).gives(*VOLUMES.swapaxes(0, 1)).warnings
    plain(COLOUR)
    assert "(time, rows, columns, channels)" in Read(channel=1).gives(FRAMES + 1).warnings
    plain(COLOUR[0])
    Read().gives(COLOUR[0])
    plain(np.ones((2, 2, 2, 2, 9, 9)))
    with refused("cannot be told apart") as caught:
        Read()
    assert "label the axes" in caught.value.way_out


@pytest.mark.parametrize("size", [512, 4096])
def test_a_user_block(size):
    with h5py.File("a.mat", "w", userblock_size=size) as file:
        data = file.create_dataset("Y", (40, 14, 18), "u2", chunks=(8, 14, 18))
        data[:24], data.attrs["MATLAB_class"] = FRAMES, np.bytes_("uint16")
    with Path("a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    with h5py.File("weights.h5", "w", userblock_size=size) as file:
        file["kernel"] = np.ones((3, 3, 16, 32))
    assert "a row is MATLAB's column" in Read(".").gives(FRAMES).warnings
    os.truncate("a.mat", 300)
    with refused("truncated"):
        Read("a.mat")
    Path("a.mat").write_bytes(b"MATLAB 5.0 MAT-file")
    with refused("MATLAB") as caught:
        Read("a.mat")
    assert "-v7.3" in caught.value.way_out


@pytest.mark.parametrize("fill", [0, 7])
@pytest.mark.parametrize("chunks", [None, (1, 14, 18), (5, 7, 6), (60, 4, 4)])
def test_frames_that_were_never_written_are_left_out(chunks, fill):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("movie", (60, 14, 18), "u2", chunks=chunks, fillvalue=fill)
        data[2:12], data[22:36], file["timestamps"] = FRAMES[:10], FRAMES[10:], np.arange(60) / 2
    read = Read().gives(FRAMES)
    assert "last 24 of its 60 frames were never written" in read.warnings
    assert "12 of its 36 frames hold no data" in read.warnings
    assert np.array(read.moments)[read.scenes[0].movie.kept][[0, 10]].tolist() == [1, 11]


def test_frames_and_tiles_that_were_written_in_part():
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("movie", (25, 14, 24), "u2", chunks=(1, 7, 6))
        data[:24, :, :18], data[24, :7, :18] = FRAMES, FRAMES[0, :7]
    read = Read()
    np.testing.assert_array_equal(read.parts[0][..., :18], FRAMES)
    assert read.scenes[0].valid.all(axis=0).tolist() == [True] * 18 + [False] * 6
    assert "25% of each frame" in read.warnings
    assert "chunks were never written" in Read(stack="bands").warnings


def written_in_part(array, labels, chunks, *places):
    plain(None, labels, shape=array.shape, dtype=array.dtype, chunks=chunks, fillvalue=7)
    with h5py.File("a.h5", "a") as file:
        for place in places:
            file["movie"][place] = array[place]


def test_unwritten_chunks_of_a_still_are_nodata():
    written_in_part(FRAMES[0], "yx", (7, 6), np.s_[:, :12])
    read = Read(dataset="movie")
    assert read.scenes[0].valid.tolist() == [[True] * 12 + [False] * 6] * 14
    assert "33.3% of its chunks were never written, and were left out" in read.warnings


@pytest.mark.parametrize(("labels", "stack"), [("cyx", None), ("", "bands"), ("zyx", "bands")])
def test_unwritten_chunks_of_a_cube_are_nodata(labels, stack):
    written_in_part(FRAMES, labels, (4, 7, 6), np.s_[:12], np.s_[16:, :7])
    (scene,) = Read(stack=stack).scenes
    assert scene.valid.tolist() == [[True] * 18] * 7 + [[False] * 18] * 7
    bands = np.delete(FRAMES, np.s_[12:16], axis=0)
    np.testing.assert_array_equal(scene.pixels[:7], np.moveaxis(bands, 0, 2)[:7])


@pytest.mark.parametrize(("labels", "stack"), [("zyx", None), ("tyx", "frames")])
def test_unwritten_chunks_of_slices_are_nodata_and_the_others_keep_their_names(labels, stack):
    written_in_part(FRAMES[:4], labels, (1, 7, 6), 0, np.s_[2, :7])
    with open_raster(Path("a.h5"), stack=stack) as raster:
        found = {part.name: part.load().valid.mean() for part in split(raster, stack, None)}
    assert found == {f"{labels[0]}000": 1, f"{labels[0]}002": 0.5}


def test_black_frames_of_a_movie_on_black_are_kept():
    movie = np.zeros_like(FRAMES)
    movie[3:9, 4:8, 4:8] = 9
    plain(movie, chunks=(1, 14, 18))
    assert not Read().gives(movie).warnings


@pytest.mark.parametrize(
    ("length", "written", "cause"),
    [
        (10**10, [0, 1], "10,000,000,000 frames, above the limit"),
        (10**6, [0, 10**6 - 1], "100,000 frames of /a were never written"),
        (50, [], "nothing was ever written"),
        (0, [], "no pixels"),
    ],
)
def test_a_file_that_only_declares_its_frames_is_refused(length, written, cause):
    with h5py.File("a.h5", "w") as file:
        data = file.create_dataset("a", (length, 14, 18), "u2", maxshape=(None, 14, 18))
        for time in written:
            data[time] = FRAMES[0]
    with refused(cause):
        Read()


def test_a_warning_of_every_file_of_a_recording_is_given_once():
    for number in range(2):
        series("acquisition/a", FRAMES, path=f"run{number}.nwb")
    read = Read(".", stack="traces").gives(np.vstack([FRAMES, FRAMES]))
    assert read.warnings.startswith("in each of its 2 files, NWB stores")
    assert ("\n" in read.warnings, read.dataset) == (False, "/acquisition/a/data")


def test_python_is_told_the_name_of_its_own_parameter():
    series("stimulus/presentation/shown", FRAMES)
    with refused("no recorded image series", "--dataset") as caught:
        embnorm_cli.detect("a.h5")
    assert caught.value.way_out.endswith(" with dataset.")
