"""What an HDF5 file says of its items and, by NWB's schema, of their types, values and times."""

import math
import posixpath
import re
from typing import Any

import h5py
import numpy as np

from embnorm_cli.errors import InputError

_MOST_LINKS = 16
_MICROSCOPE, _CAMERA, _OTHER = range(3)


def within(file: Any, name: str, links: int = 0) -> Any:
    """What `name` names, or None if it is not there or lies in another file."""
    item = file
    for step in filter(None, name.split("/")):
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) else None
        if isinstance(link, h5py.SoftLink) and links < _MOST_LINKS:
            item = within(file, posixpath.join(item.name, link.path), links + 1)
        elif isinstance(link, h5py.HardLink):
            item = item[step]
        else:
            return None
    return item


def is_numbers(item: Any, least_axes: int = 0) -> bool:
    """Whether `item` is an array of real numbers."""
    is_array = isinstance(item, h5py.Dataset) and item.shape is not None
    return is_array and item.ndim >= least_axes and item.dtype.kind in "biuf"


def is_own(item: Any) -> bool:
    """Whether `item` is a data set whose values lie in its own file."""
    return isinstance(item, h5py.Dataset) and not (item.is_virtual or item.external)


def texts(value: Any) -> list[str]:
    """The strings in an attribute or an array, which may be stored as bytes."""
    return [
        one.decode(errors="replace") if isinstance(one, bytes) else one
        for one in np.ravel(value).tolist()
        if isinstance(one, str | bytes)
    ]


def text_of(item: Any, attribute: str) -> str:
    """The attribute as one string, which is empty if there is none."""
    return "".join(texts(item.attrs.get(attribute)))


def number_of(item: Any, attribute: str, otherwise: float) -> float:
    """The attribute as one number, which is NaN if it holds anything else."""
    try:
        return float(np.asarray(item.attrs.get(attribute, otherwise)).item())
    except (TypeError, ValueError):
        return np.nan


def type_of(item: Any) -> str:
    """Such as "TwoPhotonSeries". It is empty outside NWB."""
    return text_of(item, "neurodata_type")


def rank_of(group: Any) -> tuple[int, bool] | None:
    """A sort key that puts the likeliest recording first. None if `group` cannot be one."""
    kind, acquired = _kind_of(group), group.name.startswith("/acquisition/")
    if group.name.startswith("/stimulus/") or type_of(group) == "ImageMaskSeries":
        return None
    if kind == _OTHER:
        extension = text_of(group, "namespace") not in ("", "core", "hdmf-common")
        general = extension or type_of(group) in ("", "TimeSeries")
        if not (general and acquired and is_numbers(within(group.file, f"{group.name}/data"), 3)):
            return None
    return kind, not acquired


def _kind_of(group: Any) -> int:
    """An extension's types are known by their names, or by their link to an imaging plane."""
    kind = type_of(group)
    names = list(group) if kind else []
    if re.search("(Photon|Microscopy)Series$", kind) or {"imaging_plane", "data"} <= set(names):
        return _MICROSCOPE
    return _CAMERA if re.search("(Image|ImageMask|Optical)Series$", kind) else _OTHER


def outside(group: Any) -> InputError | None:
    """The error for a series whose frames lie in other files, if they do."""
    files, data = (within(group.file, f"{group.name}/{name}") for name in ("external_file", "data"))
    if files is not None and not (is_numbers(data, 2) and data.size):
        names = texts(files[:3] if files.ndim else files[()]) if is_own(files) else []
        named = ", ".join(names) + (", ..." if names and files.size > len(names) else "")
        return InputError(
            f"the frames of {group.name} lie in other files ({named or 'external_file'}), which "
            "are not followed",
            "Open those.",
        )
    if "data" in list(group) and (data is None or (is_numbers(data) and not is_own(data))):
        return elsewhere(f"{group.name}/data")
    return None


def elsewhere(name: str) -> InputError:
    """The error for a data set whose values lie in other files."""
    return InputError(f"{name} lies in other files, which are not followed", "Open those.")


def schema_axes(data: Any) -> str | None:
    """Such as "txy", if the schema says."""
    name, series = posixpath.basename(data.name), data.parent
    if type_of(data) in ("Image", "GrayscaleImage", "RGBImage", "RGBAImage") and data.ndim <= 3:
        return "xyc"[: data.ndim]
    masks = name == "image_mask" and type_of(series) == "PlaneSegmentation"
    if data.ndim not in (3, 4) or not (masks or (name == "data" and _kind_of(series) != _OTHER)):
        return None
    # The schema gives colour to these two types alone, but cameras use a plain ImageSeries too.
    colour = type_of(series) in ("OpticalSeries", "ImageMaskSeries") or (
        type_of(series) == "ImageSeries" and data.shape[-1] == 3 and data.dtype == np.uint8
    )
    return ("txyc" if colour else "txyz")[: data.ndim]


def scale_of(data: Any, warnings: list[str]) -> tuple[float, float] | None:
    """(conversion, offset), unless they leave the stored values as they are."""
    # In another kind of file, an attribute named "offset" may mean anything.
    in_nwb = type_of(data.parent) or "nwb_version" in data.file.attrs or "conversion" in data.attrs
    if not in_nwb or posixpath.basename(data.name) != "data":
        return None
    conversion, offset = number_of(data, "conversion", 1), number_of(data, "offset", 0)
    usable = conversion and math.isfinite(conversion)
    if not usable and offset == 0:
        # Writers give NaN for "unknown". Neither the scores nor ΔF/F depend on a factor alone.
        warnings.append(f"its conversion is {conversion:g}, so the values are as stored.")
        return None
    if not (usable and math.isfinite(offset)):
        raise InputError(
            f"the conversion ({conversion:g}) and offset ({offset:g}) of {data.name} cannot be "
            "applied",
            "Correct those attributes.",
        )
    return None if (conversion, offset) == (1, 0) else (conversion, offset)


def moments_of(data: Any, declared: int, length: int, warnings: list[str]) -> list[float] | None:
    """The times of the first `length` frames. NWB gives each one's, or a start and a rate."""
    series = posixpath.dirname(data.name)
    stamps = within(data.file, f"{series}/timestamps")
    start = within(data.file, f"{series}/starting_time")
    stamped = is_own(stamps) and is_numbers(stamps)
    if stamped and stamps.ndim == 1 and length <= len(stamps) <= declared:
        return list(map(float, stamps[:length]))
    started = is_own(start) and is_numbers(start) and start.shape == ()
    if started and (rate := number_of(start, "rate", 0)) > 0:
        return list(float(start[()]) + np.arange(length) / rate)
    if stamped and length > 1 and type_of(data.parent):
        warnings.append(f"it has {stamps.size} timestamps for {length} frames, so it has no times.")
    return None
