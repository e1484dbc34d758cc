"""What the axes of an HDF5 data set are: by NWB's schema, by their labels, or by their lengths.

Axes are given as letters in stored order: t time, z depth, c channel, y and x the picture,
and "-" for an axis of length 1 that means nothing.
"""

import posixpath
import re
from contextlib import suppress
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats.hdf5.metadata import schema_axes, text_of, texts
from embnorm_cli.scene import MOST_CHANNELS
from embnorm_cli.support.arrays import Floats

_LABELS = {
    "t": "t|time|timepoint|timestamp|frame",
    "z": "z|depth|plane|slice",
    "c": "c|ch|chan|channel|band|wavelength|colou?r|rgba?",
    "y": "y|row|line|height|lat|latitude",
    "x": "x|col|column|width|lon|longitude",
}
_WORDS = {"t": "time", "z": "Z", "c": "channels", "y": "rows", "x": "columns"}
_LABEL_THEM = "label the axes t, z, c, y and x, as with data.dims[2].label = 't' in h5py"
_MOST_COLOURS, _SAMPLE_SIDE = 4, 48


def axes_of(data: Any, stack: str | None, warnings: list[str]) -> str:
    """A letter for each axis. Of y and x, the one that is stored first gives the rows."""
    by_schema, labels = schema_axes(data), _labels(data)
    axes = by_schema or _completed(labels, data.shape, stack)
    if axes is None:
        raise InputError(
            f"{data.name} has the shape {data.shape}, whose axes cannot be told apart",
            f"Save at most five, and {_LABEL_THEM}.",
        )
    named = by_schema or labels
    if set("tyx") <= set(axes) - set(named):
        axes = _with_frames_found(data, axes, stack)
    if "x" in named and "y" in named and named.index("x") < named.index("y"):
        warnings.append(
            f"{'NWB' if by_schema else 'the file'} stores the pictures of {data.name} as (x, y), "
            "and that order is kept: in all results and outputs, a row is x and a column is y. "
            "Transpose them to have x across."
        )
    elif "MATLAB_class" in data.attrs:
        warnings.append(
            "MATLAB stores an array with its axes reversed, and that order is kept: in all results "
            "and outputs, a row is MATLAB's column. Transpose them to match."
        )
    guessed = [axis for axis, label in zip(axes, named, strict=True) if axis not in ("-", label)]
    if len(axes.replace("-", "")) > 3 and set(guessed) - set("yx"):
        warnings.append(
            f"the axes of its shape {data.shape} were taken for "
            f"({', '.join(_WORDS.get(axis, 'none') for axis in axes)}). "
            f"If that is wrong, {_LABEL_THEM}."
        )
    return axes


def _labels(data: Any) -> str:
    """The letter of each axis's label, or "?"."""
    for names in (texts(data.attrs.get("DIMENSION_LABELS")), _scales(data), _listed(data)):
        letters = "".join(map(_letter, names))
        known = letters.replace("?", "")
        if len(letters) == data.ndim and known and len(set(known)) == len(known):
            return letters
    return "?" * int(data.ndim)


def _letter(label: str) -> str:
    """A unit may follow, as in "time (s)" and "x_um"."""
    word = re.split("[^a-z]", re.sub(r"^(num|n)_", "", label.strip().lower()))[0]
    return next((axis for axis in _LABELS if re.fullmatch(f"({_LABELS[axis]})s?", word)), "?")


def _scales(data: Any) -> list[str]:
    """The names of the dimension scales, by which netCDF names its axes."""
    with suppress(KeyError, OSError, TypeError, ValueError):
        return [
            posixpath.basename(data.file[scales[0]].name or "") if len(scales) else ""
            for scales in data.attrs.get("DIMENSION_LIST", ())
        ]
    return []


def _listed(data: Any) -> list[str]:
    """From ilastik's `axistags`, or from `axes`, which may be "TYX", "t,y,x" or a list."""
    if keys := re.findall(r'"key"\s*:\s*"(\w+)"', text_of(data, "axistags")):
        return keys
    names = texts(data.attrs.get("axes"))
    if len(names) != 1:
        return names
    return list(names[0]) if len(names[0]) == data.ndim else re.split("[ ,:]+", names[0])


def _completed(labels: str, shape: tuple[int, ...], stack: str | None) -> str | None:
    """`labels` with a guess for each "?"."""
    axes = list(labels)
    free = [i for i, label in enumerate(labels) if label == "?" and shape[i] != 1]
    sides = [side for side in "yx" if side not in labels]
    if len(free) < len(sides):  # A picture that is one pixel high or wide.
        free = [i for i, label in enumerate(labels) if label == "?"][-len(sides) :]
    extra = len(free) - len(sides)
    if extra < 0:
        return None
    if extra and len(sides) == 2:
        last = shape[free[-1]]
        if extra == 1 and "t" not in labels:
            # Unless --stack says otherwise, this is a colour picture and not a very narrow movie.
            trailing = stack is None and last <= _MOST_COLOURS < min(shape[i] for i in free[:2])
        else:
            trailing = last < shape[free[-3]]
        if trailing:
            free.insert(extra - 1, free.pop())
    for i, side in zip(free[extra:], sides, strict=True):
        axes[i] = side
    picture = max(axes.index("y"), axes.index("x"))
    colours = [i for i in free[:extra] if i > picture and shape[i] <= _MOST_COLOURS and sides]
    if colours and "c" not in axes:
        axes[colours[-1]] = "c"
    rest = [i for i in free if axes[i] == "?"]
    if rest and "t" not in axes:
        axes[rest.pop(0)] = "t"
    for i in sorted(rest, key=lambda i: -shape[i]):
        if "z" in axes and ("c" in axes or shape[i] > MOST_CHANNELS):
            return None
        axes[i] = "c" if "z" in axes else "z"
    return "".join(axes).replace("?", "-")


def _with_frames_found(data: Any, axes: str, stack: str | None) -> str:
    """Test the guess `axes`, which has the frames or bands before the rows and columns.

    They are moved behind them if all evidence agrees. Evidence that conflicts is refused.
    """
    first, middle, last = (data.shape[axes.index(axis)] for axis in "tyx")
    if stack == "bands":
        # A spectrum may well vary more than the scene does, so only the lengths tell.
        is_last = first == middle != last
        in_doubt = is_last or last < min(first, middle)
    else:
        # A field of view changes less from frame to frame than from place to place.
        sample = _sample(data, axes)
        if _is_steadiest(sample, 0):
            return axes
        by_length = middle != last and (first == middle or last > max(first, middle))
        # Stripes of stray light are steady along the rows too, but their mean is no picture.
        shows_picture = first == middle or _is_smooth(sample.mean(axis=2))
        by_value = _is_steadiest(sample, 2)
        is_last = by_length and by_value and shows_picture
        # Hardly any program stores time in the middle, so that takes more proof.
        in_doubt = by_length or by_value or _is_steadiest(sample, 1, margin=0.5)
    if is_last and len(axes.replace("-", "")) == 3:
        return axes.translate(str.maketrans("tyx", "yxt"))
    if in_doubt:
        raise InputError(
            f"{data.name} has the shape {data.shape}, and does not say which axis counts the "
            f"{'bands' if stack == 'bands' else 'frames'}",
            f"To say it, {_LABEL_THEM}.",
        )
    return axes


def _sample(data: Any, axes: str) -> Floats:
    """A block from the middle of the axes t, y and x."""
    starts = (max(length - _SAMPLE_SIDE, 0) // 2 for length in data.shape)
    window = tuple(
        slice(start, start + _SAMPLE_SIDE) if axis in "tyx" else 0
        for axis, start in zip(axes, starts, strict=True)
    )
    sample = data[window].astype(float)
    sample[~np.isfinite(sample)] = np.nan
    # Frames that are blank, or dark behind a shutter, would make time the least steady axis.
    for axis, others in ((0, (1, 2)), (2, (0, 1))):
        spread = np.nanvar(sample, axis=others)
        lit = spread > 0.1 * np.nanmedian(spread)
        sample = sample.compress(lit, axis) if lit.any() else sample
    return np.asarray(sample)


def _is_steadiest(sample: Floats, axis: int, margin: float = 0.9) -> bool:
    """Whether the variance along `axis` is below `margin` times that along each other axis."""
    along = [np.nanmean(sample.var(axis=i)) for i in range(3)]
    return bool(along.pop(axis) < margin * min(along))


def _is_smooth(picture: Floats) -> bool:
    """Whether neighbours correlate by over a half, both down and across."""
    steps = (np.nanmean(np.diff(picture, axis=axis) ** 2) for axis in (0, 1))
    return bool(max(steps) < np.nanvar(picture))
