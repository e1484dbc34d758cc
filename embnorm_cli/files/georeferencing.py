"""Where GDAL says that an image lies, and the GeoTIFF tags that say the same of an output."""

import io
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import rasterio
import tifffile
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError, RasterioError
from rasterio.warp import transform

from embnorm_cli.files.raster import tags_of
from embnorm_cli.scene import GEO_TAGS, Placement
from embnorm_cli.support.arrays import Floats

_TO_CENTRE = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])


def placed(placement: Placement, dataset: Any, orientation: int, *, own_tags: bool) -> Placement:
    """Add the data set's place on the map to `placement`.

    `own_tags` means that its GeoTIFF tags already describe that place.
    """
    points, points_crs = dataset.gcps
    to_stored = _upright_to_stored(dataset.width, dataset.height, orientation)
    corners = np.reshape(dataset.transform, (3, 3)) @ to_stored
    on_map = not dataset.transform.is_identity and bool(np.isfinite(corners).all())
    crs = dataset.crs or points_crs
    authority = crs and crs.to_authority(confidence_threshold=90)
    placement = replace(
        placement,
        affine=tuple((corners @ _TO_CENTRE)[:2].ravel().tolist()) if on_map else None,
        crs=":".join(authority) if authority else None,
        wkt=crs.to_wkt() if crs else None,
    )
    if own_tags and orientation == 1:
        return placement
    if on_map:
        place = {"transform": rasterio.Affine(*corners[:2].ravel())}
    else:
        to_upright = np.linalg.inv(to_stored)
        place = {"gcps": [_moved(point, to_upright) for point in points]} if points else {}
    return replace(placement, geo_tags=_tags(crs=crs, **place) if crs or place else ())


def _tags(**place: Any) -> Any:
    """GDAL writes them, into a file of one pixel."""
    with rasterio.MemoryFile() as file:
        file.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        with tifffile.TiffFile(io.BytesIO(file.read())) as tiff:
            return tags_of(tiff.pages.first, GEO_TAGS)


def _moved(point: Any, matrix: Floats) -> Any:
    column, row, _ = matrix @ (point.col, point.row, 1)
    return GroundControlPoint(row, column, point.x, point.y, point.z)


def _upright_to_stored(width: int, height: int, orientation: int) -> Floats:
    """From (column, row, 1) of the upright image to the stored one's; whole numbers are corners."""
    matrix = np.eye(3)[[1, 0, 2]] if orientation >= 5 else np.eye(3)
    if orientation in (2, 3, 7, 8):
        matrix[0] = matrix[2] * width - matrix[0]
    if orientation in (3, 4, 6, 7):
        matrix[1] = matrix[2] * height - matrix[1]
    return matrix


def to_degrees(points: Floats, system: str) -> Floats | None:
    """Longitude and latitude in WGS 84 of (n, 2) points, or None if they have none."""
    with rasterio.Env(PROJ_NETWORK="OFF"), suppress(RasterioError, CRSError, CPLE_BaseError):
        found = np.transpose(transform(CRS.from_user_input(system), "EPSG:4326", *points.T))
        return found if np.isfinite(found).all() else None
    return None


def is_known(code: str) -> bool:
    """Whether "EPSG:N" names a coordinate system on Earth."""
    with rasterio.Env(), suppress(CRSError):
        system = CRS.from_string(code)
        return bool(system.is_projected or system.is_geographic)
    return False
