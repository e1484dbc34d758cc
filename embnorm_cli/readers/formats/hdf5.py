"""Read a movie in an HDF5 or NWB file, a few frames at a time. No link out of it is followed."""

import posixpath
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import Opening, Plane, Raster, require_size, unsupported
from embnorm_cli.support.arrays import Array

_BLOCK_BYTES, _MOST_LINKS = 400_000_000, 16


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(h5py.File(path, "r", locking=False))
    data = _chosen(file, opening.dataset)
    if data.is_virtual or data.external:
        raise InputError(f"{data.name} lies in other files, which are not followed. Name those.")
    filters = data.id.get_create_plist()
    for code in (filters.get_filter(i)[0] for i in range(filters.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise unsupported(f"HDF5 filter {code}")
    if data.ndim == 2:
        require_size(data.shape[0], data.shape[1], 1, opening.limit)
        return Raster(lambda time, depth: Plane(data[:][..., None]))
    length, height, width = data.shape[:3]
    require_size(height, width, min(length, 1), opening.limit)
    # A chunk that spans many frames is to be unpacked once, not once for each.
    fitting = _BLOCK_BYTES // (height * width * data.dtype.itemsize)
    count = max(1, min(data.chunks[0] if data.chunks else 1, fitting))

    @lru_cache(1)
    def block(number: int) -> Array:
        return np.asarray(data[number * count : (number + 1) * count]).reshape(-1, height, width, 1)

    placement = Placement(moments=_moments(file, data))
    return Raster(lambda time, _: Plane(block(time // count)[time % count]), length, 1, placement)


def holds_movie(path: Path) -> bool:
    """Whether the file holds a movie, and not just tables or weights.

    A file that will not open counts as a movie, so that its error is reported.
    """
    try:
        with h5py.File(path, "r", locking=False) as file:
            return bool(_movies(file))
    except OSError:
        return True


def _chosen(file: Any, name: str | None) -> Any:
    movies = _movies(file)
    named = ", ".join(movies[:5])
    if name is not None:
        data = _within(file, name)
        data = _within(file, f"{name}/data") if isinstance(data, h5py.Group) else data
        if not (
            _is_movie(data)
            or (isinstance(data, h5py.Dataset) and data.ndim == 2 and _is_numeric(data))
        ):
            way_out = f"Use one of: {named}" if movies else "Check the file"
            raise InputError(f"--dataset {name} is no movie or image within this file. {way_out}.")
        return data
    # Beside its recording, an NWB file may hold stacks of masks.
    acquired = [one for one in movies if one.startswith("acquisition/")]
    if len(acquired or movies) != 1:
        raise InputError(
            f"it holds {len(movies)} three-dimensional data sets"
            + (
                f" ({named}). Name one with --dataset."
                if movies
                else ". Name an image with --dataset."
            )
        )
    return file[(acquired or movies)[0]]


def _movies(file: Any) -> list[str]:
    """The walk follows no soft or external link."""
    found: list[str] = []
    file.visititems(lambda name, item: found.append(name) if _is_movie(item) else None)
    return found


def _is_movie(item: Any) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and item.ndim >= 3
        and item.shape[3:] in ((), (1,))
        and _is_numeric(item)
    )


def _is_numeric(data: Any) -> bool:
    return bool(data.dtype.kind in "biuf")


def _within(file: Any, name: str, links: int = 0) -> Any:
    """What `name` names, or None if it is not there or lies in another file."""
    item = file
    for step in filter(None, name.split("/")):
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.SoftLink) and links < _MOST_LINKS:
            item = _within(file, posixpath.join(item.name, link.path), links + 1)
        elif isinstance(link, h5py.HardLink):
            item = item[step]
        else:
            return None
    return item


def _moments(file: Any, data: Any) -> list[float] | None:
    """NWB gives each frame's time, or the first one's and a rate."""
    series = posixpath.dirname(data.name)
    stamps, start = (_within(file, f"{series}/{name}") for name in ("timestamps", "starting_time"))
    own = [
        one
        for one in (stamps, start)
        if isinstance(one, h5py.Dataset) and not (one.is_virtual or one.external)
    ]
    for one in filter(_is_numeric, own):
        if one.shape == data.shape[:1]:
            return list(map(float, one[:]))
        if one.shape == () and float(one.attrs.get("rate", 0)) > 0:
            return list(float(one[()]) + np.arange(len(data)) / float(one.attrs["rate"]))
    return None
