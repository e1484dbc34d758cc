"""Look things up in an HDF5 file. No link out of it is followed."""

import posixpath
from typing import Any

import h5py
import numpy as np

_MOST_LINKS = 16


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
    return (
        isinstance(item, h5py.Dataset)
        and item.shape is not None
        and item.ndim >= least_axes
        and item.dtype.kind in "biuf"
    )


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
