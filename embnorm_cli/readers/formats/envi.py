"""Read an ENVI cube, by its header or by its data file, through GDAL."""

import re
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.readers import gdal
from embnorm_cli.readers.beside import envi_data, envi_header
from embnorm_cli.readers.formats.tiff_pixels import without_nodata
from embnorm_cli.readers.georeferencing import placed
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import Opening, Plane, Raster, damaged, require_size


def open_file(path: Path, opening: Opening) -> Raster:
    """Read `path`, and the other file of the pair."""
    header = envi_header(path) or path
    data = envi_data(path) if header == path else path
    if data is None:
        raise InputError("this ENVI header has no data file beside it. Copy both to one folder.")
    text = header.read_text("latin-1").lower()
    fields = {name: int(value) for name, value in re.findall(r"(?m)^([a-z ]+?) *= *(\d+)", text)}
    height, width, bands = (fields.get(name, 0) for name in ("lines", "samples", "bands"))
    require_size(height, width, bands, opening.limit)
    with gdal.opened(data, "ENVI") as dataset:
        # GDAL would fill what is missing with zeros.
        needed = height * width * bands * np.dtype(dataset.dtypes[0]).itemsize
        stored = data.stat().st_size - fields.get("header offset", 0)
        if stored < needed and not fields.get("file compression"):
            raise damaged(f"{data.name} is shorter than {header.name} says")
        plane = Plane(*without_nodata(gdal.pixels_of(dataset), dataset.nodata))
        placement = placed(Placement(), dataset, 1, own_tags=False)
    return Raster(lambda time, depth: plane, placement=placement, others=(header, data))
