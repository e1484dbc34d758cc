"""Add to an open image what GDAL knows of it: its place, and the mask that lies beside it."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from embnorm_cli.errors import InputError
from embnorm_cli.files.beside import head_of, mask_file, placing_files
from embnorm_cli.files.formats import Format, image_format
from embnorm_cli.files.raster import Opening, Plane, Raster, upright
from embnorm_cli.support.arrays import Mask


def with_sidecars(raster: Raster, path: Path, form: Format, opening: Opening) -> Raster:
    """GDAL is loaded only for an image that has a place."""
    placing = placing_files(path) if form.driver else []
    if placing or raster.placement.geo_tags:
        raster = _placed(raster, path, form, placing)
    if mask := mask_file(path):
        raster = _masked(raster, mask, _read_valid(mask, opening.limit))
    return raster


def _placed(raster: Raster, path: Path, form: Format, placing: list[Path]) -> Raster:
    from rasterio.errors import CRSError, RasterioError

    from embnorm_cli.files import gdal
    from embnorm_cli.files.georeferencing import placed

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
    read = raster.read

    def read_without_nodata(time: int, depth: int) -> Plane:
        pixels, valid = read(time, depth)
        return Plane(pixels, _both(valid, (pixels != nodata).any(axis=2)))

    return replace(
        raster, placement=placement, read=read if nodata is None else read_without_nodata
    )


def _read_valid(path: Path, limit: float) -> Mask:
    """By our own reader, and only if it is a TIFF."""
    from embnorm_cli.files.readers import tiff

    form = image_format(head_of(path))
    if form is None or form.name != "TIFF":
        raise InputError(f"its mask {path.name} is not a TIFF. Make it again, or remove it.")
    with ExitStack() as cleanup:
        pixels = tiff.open_file(path, Opening(cleanup, limit, indices=True)).read(0, 0).pixels
    return np.asarray(pixels.all(axis=2))


def _masked(raster: Raster, path: Path, stored: Mask) -> Raster:
    shown = upright(stored, raster.orientation)

    def read(time: int, depth: int) -> Plane:
        pixels, valid = raster.read(time, depth)
        if pixels.shape[:2] != shown.shape:
            raise InputError(f"its mask {path.name} has another size. Make it again, or remove it.")
        return Plane(pixels, _both(valid, shown))

    return replace(raster, read=read, others=(*raster.others, path))


def _both(valid: Mask | None, also: Mask) -> Mask:
    return also if valid is None else valid & also
