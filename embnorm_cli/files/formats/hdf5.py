"""Read a movie or an image in an HDF5 or NWB file. No link out of it is followed."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.hdf5_axes import axes_of
from embnorm_cli.files.formats.hdf5_choice import contents_of, has_three_axes, likeliest, named
from embnorm_cli.files.formats.hdf5_items import is_own
from embnorm_cli.files.formats.hdf5_nwb import moments_of, scale_of
from embnorm_cli.files.formats.hdf5_planes import Planes
from embnorm_cli.files.formats.hdf5_written import (
    require_any_written,
    written_frames,
    written_planes,
)
from embnorm_cli.files.raster import Opening, Plane, Raster, require_size, unsupported
from embnorm_cli.scene import Placement
from embnorm_cli.support.text import first_few

_MOST_PLANES, _LONGEST_KERNEL = 10_000_000, 7


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(h5py.File(path, "r", locking=False))
    name = opening.dataset
    data, others = likeliest(file) if name is None else (named(file, name), [])
    _require_readable(data)
    warnings: list[str] = []
    planes = Planes(data, axes_of(data, opening.stack, warnings))
    _require_within_limits(planes, opening.limit)
    require_any_written(data)
    is_movie = planes.times > 1 and opening.stack in (None, "traces")
    written = written_frames(planes) if is_movie else written_planes(planes)
    if lost := planes.times - written.length:
        warnings.append(
            f"the last {lost} of its {planes.times} frames were never written, and were left out."
        )
    if written.lost:
        warnings.append(written.lost)
    scale = scale_of(data, warnings)

    def read(time: int, depth: int) -> Plane:
        plane = written.read(time, depth)
        if plane is None:
            shape = planes.height, planes.width
            return Plane(np.zeros((*shape, planes.channels), data.dtype), np.zeros(shape, bool))
        return (
            Plane(plane.pixels.astype(float) * scale[0] + scale[1], plane.valid) if scale else plane
        )

    note = f"the data set is {data.name}"
    if planes.times > 1 and planes.axes.index("t") > planes.sides[1]:
        note += ", read along its last axis"
    note += f", with the conversion {scale[0]:g} and the offset {scale[1]:g}" if scale else ""
    note += f"; --dataset picks another, such as {first_few(others)}." if others else "."
    moments = moments_of(data, planes.times, written.length, warnings)
    placement = Placement(moments=moments, dataset=data.name)
    return Raster(
        read,
        written.length,
        planes.depths,
        placement,
        warnings=tuple(warnings),
        notes=(note,),
        holds=written.holds,
    )


def holds_movie(path: Path) -> bool:
    """Whether the file holds a movie, and not just tables or weights.

    A file that will not open counts as a movie, so that its error is reported.
    """
    try:
        with h5py.File(path, "r", locking=False) as file:
            arrays, series = contents_of(file)
            return bool(series) or any(map(_may_be_movie, arrays.values()))
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return True


def _may_be_movie(data: Any) -> bool:
    """A convolution's weights have four or five axes too, but only two that are long."""
    return has_three_axes(data) or sum(length > _LONGEST_KERNEL for length in data.shape) >= 3


def _require_readable(data: Any) -> None:
    if not is_own(data):
        raise InputError(f"{data.name} lies in other files, which are not followed", "Open those.")
    if not data.size and 0 in data.shape:
        raise InputError(
            f"{data.name} has no pixels: its shape is {data.shape}", "Export it again."
        )
    filters = data.id.get_create_plist()
    for code in (filters.get_filter(i)[0] for i in range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise unsupported(f"HDF5 filter {code}")


def _require_within_limits(planes: Planes, limit: float) -> None:
    require_size(planes.height, planes.width, planes.channels, limit)
    if (count := planes.times * planes.depths) > _MOST_PLANES:
        raise InputError(
            f"{planes.data.name} declares {count:,} frames, above the limit of {_MOST_PLANES:,}",
            "Resize it to the frames that were recorded, or split it.",
        )
