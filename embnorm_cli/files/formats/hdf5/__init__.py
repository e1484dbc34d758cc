"""Choose the movie or image in an HDF5 or NWB file, and open it. No link out of it is followed."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.formats.hdf5 import metadata
from embnorm_cli.files.formats.hdf5.axes import axes_of
from embnorm_cli.files.formats.hdf5.metadata import is_numbers, outside, within
from embnorm_cli.files.formats.hdf5.planes import Planes, written_frames, written_planes
from embnorm_cli.files.raster import Opening, Plane, Raster, require_size
from embnorm_cli.files.signatures import unsupported
from embnorm_cli.scene import Placement
from embnorm_cli.support.text import first_few

_MOST_PLANES, _LONGEST_KERNEL = 10_000_000, 7


def open_file(path: Path, opening: Opening) -> Raster:
    file = opening.cleanup.enter_context(h5py.File(path, "r", locking=False))
    name = opening.dataset
    data, others = _likeliest(file) if name is None else (_named(file, name), [])
    _require_readable(data)
    warnings: list[str] = []
    planes = Planes(data, axes_of(data, opening.stack, warnings))
    require_size(planes.height, planes.width, planes.channels, opening.limit)
    _require_frames(data, planes.times * planes.depths)
    is_movie = planes.times > 1 and opening.stack in (None, "traces")
    written = written_frames(planes) if is_movie else written_planes(planes)
    warnings += written.warnings
    scale = metadata.scale_of(data, warnings)

    def scaled(plane: Plane, rows: slice) -> Plane:
        if not scale or (plane.valid is not None and not plane.valid.any()):
            return plane
        return plane._replace(pixels=plane.pixels.astype(float) * scale[0] + scale[1])

    note = f"the data set is {data.name}"
    if planes.times > 1 and planes.axes.index("t") > planes.axes.index("x"):
        note += ", read along its last axis"
    note += f", with the conversion {scale[0]:g} and the offset {scale[1]:g}" if scale else ""
    note += f"; {spelled('--dataset')} picks another, such as {first_few(others)}" if others else ""
    moments = metadata.moments_of(data, planes.times, written.times, warnings)
    raster = replace(written.changed(scaled), warnings=tuple(warnings), notes=(f"{note}.",))
    placement = Placement(moments=moments, dataset=data.name)
    return replace(raster, depths=planes.depths, placement=placement)


def holds_movie(path: Path) -> bool:
    """Whether the file holds a movie, and not just tables or weights.

    A file that will not open counts as a movie, so that its error is reported.
    """
    try:
        with h5py.File(path, "r", locking=False) as file:
            arrays, series = _contents_of(file)
            # A convolution's weights have four or five axes too, but only two that are long.
            return bool(series) or any(
                _has_three_axes(data) or sum(length > _LONGEST_KERNEL for length in data.shape) >= 3
                for data in arrays.values()
            )
    except (OSError, KeyError, RuntimeError, TypeError, ValueError):
        return True


def _require_readable(data: Any) -> None:
    if not metadata.is_own(data):
        raise metadata.elsewhere(data.name)
    if not data.size:
        cause = f"{data.name} has no pixels: its shape is {data.shape}"
        raise InputError(cause, "Export it again.")
    filters = data.id.get_create_plist()
    for code in (filters.get_filter(i)[0] for i in range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise unsupported(f"HDF5 filter {code}")


def _require_frames(data: Any, count: int) -> None:
    if count > _MOST_PLANES:
        raise InputError(
            f"{data.name} declares {count:,} frames, above the limit of {_MOST_PLANES:,}",
            "Resize it to the frames that were recorded, or split it.",
        )
    if not data.id.get_storage_size():
        declared = f"{data.name} is declared with the shape {data.shape}"
        way_out = "Copy or export the file again."
        raise InputError(f"{declared}, but nothing was ever written to it", way_out)


def _contents_of(file: Any) -> tuple[dict[str, Any], dict[str, tuple[int, bool]] | None]:
    """By name: the arrays of three or more axes, and the rank of each possible recording.

    Outside NWB there are no ranks. The walk follows no soft or external link.
    """
    arrays: dict[str, Any] = {}
    groups: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            groups[name] = item
        elif is_numbers(item, 3):
            arrays[name] = item

    file.visititems(visit)
    if not ("nwb_version" in file.attrs or any(map(metadata.type_of, groups.values()))):
        return arrays, None
    return arrays, {name: rank for name, one in groups.items() if (rank := metadata.rank_of(one))}


def _has_three_axes(data: Any) -> bool:
    """Axes of length 1 after the third do not count."""
    return all(length == 1 for length in data.shape[3:])


def _named(file: Any, name: str) -> Any:
    """The data set that --dataset names, be it by its NWB series."""
    data = within(file, name)
    if isinstance(data, h5py.Group) or (data is not None and data.name.endswith("/data")):
        series = data if isinstance(data, h5py.Group) else data.parent
        if error := outside(series):
            raise error
        data = within(file, f"{series.name}/data")
    if not is_numbers(data, 2):
        arrays = list(_contents_of(file)[0])
        way_out = f"Use one of: {first_few(arrays)}." if arrays else "Check the file."
        cause = f"{spelled('--dataset', name)} is not a movie or an image within this file"
        raise InputError(cause, way_out, option="--dataset")
    return data


def _likeliest(file: Any) -> tuple[Any, list[str]]:
    """The recording, and the names of those that were passed over for it."""
    arrays, series = _contents_of(file)
    if series is None:
        name = _only_array(arrays)
        return arrays[name], [other for other in arrays if other != name]
    held = [name for name, data in arrays.items() if data.size]
    if not series:
        wanted = f"one of its arrays ({first_few(held)})" if held else "an image"
        raise _unnamed("this NWB file holds no recorded image series", wanted)
    best = [name for name, rank in series.items() if rank == min(series.values())]
    errors = {name: error for name in series if (error := outside(file[name]))}
    inside = [name for name in series if name not in errors]
    names = [name for name in best if name in inside]
    if not names:
        error = errors[best[0]]
        if not inside:
            raise error
        instead = f"Or use {spelled('--dataset')} with one of: {first_few(inside)}."
        raise InputError(error.cause, f"{error.way_out} {instead}", option="--dataset")
    if names[1:]:
        raise _unnamed(f"it holds {len(names)} image series ({first_few(names)})", "one")
    data = within(file, f"{names[0]}/data")
    if not is_numbers(data, 2):
        raise _unnamed(f"its series {names[0]} holds no frames", "another")
    return data, [name for name in inside if name != names[0]]


def _only_array(arrays: dict[str, Any]) -> str:
    names = [name for name in arrays if name.startswith("acquisition/")] or list(arrays)
    if not names:
        raise _unnamed("it holds 0 three-dimensional data sets", "an image")
    # A movie may have small arrays of more axes beside it. A larger one may be the recording.
    plain = [name for name in names if _has_three_axes(arrays[name])]
    if len(plain) == 1 and plain[0] == max(names, key=lambda name: arrays[name].size):
        return plain[0]
    if names[1:]:
        count = f"{len(names)} data sets of three or more dimensions"
        raise _unnamed(f"it holds {count} ({first_few(names)})", "one")
    return names[0]


def _unnamed(cause: str, wanted: str) -> InputError:
    return InputError(cause, f"Name {wanted} with {spelled('--dataset')}.", option="--dataset")
