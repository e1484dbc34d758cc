"""Add to an open image what GDAL knows of it: its place, and the mask that lies beside it."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.readers.beside import head_of, mask_file, placing_files
from embnorm_cli.readers.formats import Format, image_format
from embnorm_cli.readers.raster import Opening, Plane, Raster, Rows, upright, valid_in_all
from embnorm_cli.support.arrays import Array, Mask


def with_sidecars(raster: Raster, path: Path, form: Format, opening: Opening) -> Raster:
    """GDAL is loaded only for an image that has a place."""
    placing = placing_files(path) if form.driver else []
    if placing or raster.placement.geo_tags:
        raster = _placed(raster, path, form, placing)
    if mask := mask_file(path):
        raster = _masked(raster, mask, opening)
    return raster


def _placed(raster: Raster, path: Path, form: Format, placing: list[Path]) -> Raster:
    from rasterio.errors import CRSError, RasterioError

    from embnorm_cli.readers import gdal
    from embnorm_cli.readers.georeferencing import placed

    raster, nodata = replace(raster, others=(*raster.others, *placing)), None
    try:
        with gdal.opened(path, form.driver) as dataset:
            placement = placed(raster.placement, dataset, raster.orientation, own_tags=not placing)
            nodata = (
                dataset.nodata if any(one.suffix.lower() == ".xml" for one in placing) else None
            )
        worlds = [one.name for one in placing if one.suffix.lower() != ".xml"]
        doubt = f"{worlds[0]} holds no place" if worlds and not placement.affine else None
    except (RasterioError, CRSError, UnicodeError) as error:
        placement, doubt = raster.placement, f"GDAL cannot read it ({error})"
    if doubt:
        raster = replace(
            raster, warnings=(*raster.warnings, f"{doubt}, so it has no map position.")
        )
    raster = replace(raster, placement=placement)
    if nodata is None:
        return raster
    return _less(raster, lambda pixels, rows: (pixels != nodata).any(axis=2))


def _masked(raster: Raster, path: Path, opening: Opening) -> Raster:
    """The mask is read by our own reader, and only if it is a TIFF."""
    from embnorm_cli.readers.formats import tiff

    form = image_format(head_of(path))
    if form is None or form.name != "TIFF":
        raise InputError(f"its mask {path.name} is not a TIFF. Make it again, or remove it.")
    mask = tiff.open_file(path, opening._replace(indices=True))
    whole = cache(lambda: upright(mask.read(0, 0).pixels, raster.orientation))

    def shown(pixels: Array, rows: slice | None) -> Mask:
        if rows is None:
            stored = whole()
        else:
            stored = mask.rows.read(rows).pixels if mask.rows else whole()[rows, :: rows.step]
        if stored.shape[:2] != pixels.shape[:2]:
            raise InputError(f"its mask {path.name} has another size. Make it again, or remove it.")
        return np.asarray(stored.all(axis=2))

    return _less(replace(raster, others=(*raster.others, path)), shown)


def _less(raster: Raster, shown: Callable[[Array, slice | None], Mask]) -> Raster:
    """The raster with only the pixels valid that `shown` marks, in a plane or a band of rows."""

    def less(plane: Plane, rows: slice | None) -> Plane:
        return plane._replace(valid=valid_in_all(plane.valid, shown(plane.pixels, rows)))

    bands = raster.rows
    return replace(
        raster,
        read=lambda time, depth: less(raster.read(time, depth), None),
        rows=bands and Rows(bands.shape, lambda rows: less(bands.read(rows), rows)),
    )
