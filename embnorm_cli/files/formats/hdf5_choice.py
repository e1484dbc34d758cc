"""Which data set of an HDF5 or NWB file is read."""

from typing import Any, NamedTuple

import h5py

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files.formats.hdf5_items import is_numbers, within
from embnorm_cli.files.formats.hdf5_nwb import outside, rank_of, type_of
from embnorm_cli.support.text import first_few


class Contents(NamedTuple):
    """What a file holds, by name.

    arrays : those of three or more axes.
    series : NWB's groups that may be a recording, each with its rank. None if it is not NWB.
    """

    arrays: dict[str, Any]
    series: dict[str, tuple[int, bool]] | None


def contents_of(file: Any) -> Contents:
    """The walk follows no soft or external link."""
    arrays: dict[str, Any] = {}
    groups: dict[str, Any] = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Group):
            groups[name] = item
        elif is_numbers(item, 3):
            arrays[name] = item

    file.visititems(visit)
    if not ("nwb_version" in file.attrs or any(map(type_of, groups.values()))):
        return Contents(arrays, None)
    return Contents(arrays, {name: rank for name, one in groups.items() if (rank := rank_of(one))})


def has_three_axes(data: Any) -> bool:
    """Axes of length 1 after the third do not count."""
    return all(length == 1 for length in data.shape[3:])


def named(file: Any, name: str) -> Any:
    """The data set that --dataset names, be it by its NWB series."""
    data = within(file, name)
    if data is not None:
        series = data if isinstance(data, h5py.Group) else data.parent
        if series is data or data.name.endswith("/data"):
            if error := outside(series):
                raise error
            data = within(file, f"{series.name}/data")
    if not is_numbers(data, 2):
        arrays = list(contents_of(file).arrays)
        way_out = f"Use one of: {first_few(arrays)}" if arrays else "Check the file"
        raise InputError(
            f"{spelled('--dataset', name)} is not a movie or an image within this file",
            f"{way_out}.",
            option="--dataset",
        )
    return data


def likeliest(file: Any) -> tuple[Any, list[str]]:
    """The recording, and the names of those that were passed over for it."""
    arrays, series = contents_of(file)
    if series is None:
        name = _only_array(arrays)
        return arrays[name], [other for other in arrays if other != name]
    held = [name for name, data in arrays.items() if data.size]
    if not series:
        raise InputError(
            "this NWB file holds no recorded image series. "
            + (f"Name one of its arrays ({first_few(held)})" if held else "Name an image")
            + " with --dataset."
        )
    best = [name for name, rank in series.items() if rank == min(series.values())]
    inside = [name for name in series if not outside(file[name])]
    names = [name for name in best if name in inside]
    if not names:
        instead = f" Or use --dataset with one of: {first_few(inside)}." if inside else ""
        raise InputError(f"{outside(file[best[0]])}{instead}")
    if names[1:]:
        raise InputError(
            f"it holds {len(names)} image series ({first_few(names)})",
            f"Name one with {spelled('--dataset')}.",
            option="--dataset",
        )
    data = within(file, f"{names[0]}/data")
    if not is_numbers(data, 2):
        raise InputError(
            f"its series {names[0]} holds no frames",
            f"Name another with {spelled('--dataset')}.",
            option="--dataset",
        )
    return data, [name for name in inside if name != names[0]]


def _only_array(arrays: dict[str, Any]) -> str:
    names = [name for name in arrays if name.startswith("acquisition/")] or list(arrays)
    if not names:
        raise InputError(
            "it holds 0 three-dimensional data sets",
            f"Name an image with {spelled('--dataset')}.",
            option="--dataset",
        )
    # A movie may have small arrays of more axes beside it. A larger one may be the recording.
    plain = [name for name in names if has_three_axes(arrays[name])]
    if len(plain) == 1 and plain[0] == max(names, key=lambda name: arrays[name].size):
        return plain[0]
    if names[1:]:
        raise InputError(
            f"it holds {len(names)} data sets of three or more dimensions ({first_few(names)})",
            f"Name one with {spelled('--dataset')}.",
            option="--dataset",
        )
    return names[0]
