"""Read an ENVI cube, by its header or by its data file, through GDAL."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.files import gdal, signatures
from embnorm_cli.files.raster import Opening, Plane, Raster, require_size, without_nodata
from embnorm_cli.files.signatures import damaged
from embnorm_cli.scene import Placement
from embnorm_cli.support.arrays import Mask
from embnorm_cli.support.text import first_few


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, and the other file of the pair."""
    header = signatures.envi_header(path) or path
    data = signatures.envi_data(path) if header == path else path
    if data is None:
        raise InputError("this ENVI header has no data file beside it", "Copy both to one folder.")
    height, width, bands = signatures.envi_numbers(header, "lines", "samples", "bands")
    require_size(height, width, bands, opening.limit)
    with gdal.opened(data, "ENVI") as dataset:
        # GDAL would fill what is missing with zeros.
        (packed,) = signatures.envi_numbers(header, "file compression")
        if data.stat().st_size < signatures.envi_size(header) and not packed:
            raise damaged(f"{data.name} is shorter than {header.name} says")
        bad = _bad_bands(header, bands)
        nodata, placement = dataset.nodata, gdal.placed(dataset, Placement())
        # Where bands are picked or named by number, the bad ones keep their places.
        numbered = opening.channel is not None or opening.stack in ("frames", "traces")
        pixels = gdal.pixels_of(dataset, None if numbered else np.flatnonzero(~bad).tolist())
    good, fate = ~bad, ", so they were left out."
    if opening.channel is not None:
        good = np.arange(bands) == min(opening.channel, bands - 1)
        fate = f", and {spelled('--channel', opening.channel)} is one of them." * bad[good].item()
    elif opening.stack == "frames":
        fate = ". They are scored like the others."
    elif numbered and bad.any():
        pixels = np.where(bad, np.float32("nan"), pixels)
    if numbered and bad.any():
        plane = Plane(pixels, without_nodata(pixels[..., good], nodata)[1])
    else:
        plane = Plane(*without_nodata(pixels, nodata))
    warnings = (f"{_marked(bad)}{fate}",) if fate and bad.any() else ()
    return Raster(lambda *_: plane, placement=placement, others=(header, data), warnings=warnings)


def _bad_bands(header: Path, bands: int) -> Mask:
    words = re.findall(r"[^\s,{}]+", signatures.envi_fields(header).get("bbl", "1," * bands))
    fault = f"does not hold a number for each of the {bands} bands"
    with suppress(ValueError):
        if len(bad := np.array(words, float) == 0) == bands:
            if not bad.all():
                return np.asarray(bad)
            fault = "marks every band as bad"
    raise InputError(f"the header's list of bad bands, bbl, {fault}", "Correct it, or delete it.")


def _marked(bad: Mask) -> str:
    """It names runs of bands, such as "0-3, 107"."""
    edges = np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2)
    runs = [f"{start}-{stop - 1}" if stop > start + 1 else start for start, stop in edges]
    count, named = f"{bad.sum()} of {len(bad)}", first_few(runs, 8)
    return f"the header's list bbl marks {count} bands as bad ({named}, counted from 0)"
