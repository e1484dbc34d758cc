"""Read an ENVI cube, by its header or by its data file, through GDAL."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files import gdal
from embnorm_cli.files.raster import Opening, Plane, Raster, damaged, require_size, without_nodata
from embnorm_cli.files.signatures import EnviHeader, envi_data, envi_header
from embnorm_cli.scene import Placement

_RUNS_NAMED = 8


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, and the other file of the pair."""
    header = envi_header(path) or path
    data = envi_data(path) if header == path else path
    if data is None:
        raise InputError("this ENVI header has no data file beside it", "Copy both to one folder.")
    fields = EnviHeader(header)
    require_size(fields.height, fields.width, fields.bands, opening.limit)
    warnings: list[str] = []
    with gdal.opened(data, "ENVI") as dataset:
        # GDAL would fill what is missing with zeros.
        if data.stat().st_size < fields.file_size and not fields.whole("file compression"):
            raise damaged(f"{data.name} is shorter than {header.name} says")
        if bad := _bad_bands(fields):
            plane = _without_bands(dataset, bad, opening, warnings)
        else:
            plane = Plane(*without_nodata(gdal.pixels_of(dataset), dataset.nodata))
        placement = gdal.placed(dataset, Placement())
    return Raster(
        lambda time, depth: plane,
        placement=placement,
        others=(header, data),
        warnings=tuple(warnings),
    )


def _bad_bands(fields: EnviHeader) -> list[int]:
    good = fields.good_bands()
    if good is None:
        return []
    if len(good) == fields.bands and any(good):
        return [band for band, is_good in enumerate(good) if not is_good]
    fault = "marks every band as bad"
    if len(good) != fields.bands:
        fault = f"does not hold a number for each of the {fields.bands} bands"
    raise InputError(f"the header's list of bad bands, bbl, {fault}", "Correct it, or delete it.")


def _without_bands(dataset: Any, bad: list[int], opening: Opening, warnings: list[str]) -> Plane:
    """Where bands are picked or named by number, the `bad` ones keep their places."""
    good = sorted(set(range(dataset.count)) - set(bad))
    marked = f"the header's list bbl marks {len(bad)} of {dataset.count} bands as bad"
    marked += f" ({_runs(bad)}, counted from 0)"
    if opening.channel is None and opening.stack not in ("frames", "traces"):
        warnings.append(f"{marked}, so they were left out.")
        return Plane(*without_nodata(gdal.pixels_of(dataset, good), dataset.nodata))
    pixels = gdal.pixels_of(dataset)
    if opening.channel is not None:
        good = [min(opening.channel, dataset.count - 1)]
        if opening.channel in bad:
            warnings.append(
                f"{marked}, and {spelled('--channel', opening.channel)} is one of them."
            )
    elif opening.stack == "frames":
        warnings.append(f"{marked}. They are scored like the others.")
    else:
        warnings.append(f"{marked}, so they were left out.")
        pixels = pixels.astype(np.result_type(pixels, np.float32))
        pixels[..., bad] = np.nan
    return Plane(pixels, without_nodata(pixels[..., good], dataset.nodata)[1])


def _runs(bands: list[int]) -> str:
    """Such as "0-3, 107"."""
    groups = groupby(enumerate(bands), lambda pair: pair[1] - pair[0])
    runs = [[band for _, band in run] for _, run in groups]
    words = [f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs]
    return ", ".join(words[:_RUNS_NAMED]) + (", ..." if words[_RUNS_NAMED:] else "")
