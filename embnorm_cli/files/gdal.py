"""Open a file with GDAL, and ask where it lies on the map."""

import io
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.errors import CRSError, RasterioError
from rasterio.warp import transform
from tifffile import TiffFile, TiffFrame, TiffPage

from embnorm_cli.files.raster import tags_of
from embnorm_cli.files.signatures import companions
from embnorm_cli.scene import GEO_TAGS, Placement
from embnorm_cli.support.arrays import Array, Floats

logging.getLogger("rasterio").addHandler(logging.NullHandler())
_OPTIONS = {"GDAL_CACHEMAX": 64, "GDAL_ERROR_ON_LIBJPEG_WARNING": True, "PROJ_NETWORK": "OFF"}
_TO_CENTRE = np.array([[1, 0, 0.5], [0, 1, 0.5], [0, 0, 1]])


@contextmanager
def opened(path: Path, driver: str, page: TiffPage | TiffFrame | None = None) -> Iterator[Any]:
    """The data set; of a TIFF, that of one `page`.

    Only the named `driver` may open it, so that no content can point GDAL elsewhere.
    Never ask it for masks, overviews or its list of files: GDAL would open those with any driver.
    """
    with ExitStack() as cleanup:
        cleanup.enter_context(warnings.catch_warnings(action="ignore"))
        cleanup.enter_context(rasterio.Env(**_OPTIONS))
        name = str(_plainly_named(path.absolute(), cleanup))
        name = name if page is None else f"GTIFF_DIR:{_directory(page)}:{name}"
        yield cleanup.enter_context(rasterio.open(name, driver=driver))


def pixels_of(dataset: Any, bands: list[int] | None = None) -> Array:
    """(rows, columns, bands), as stored. `bands` picks some, counted from 0."""
    return np.asarray(dataset.read(bands and [band + 1 for band in bands])).transpose(1, 2, 0)


def _directory(page: TiffPage | TiffFrame) -> str:
    """On Windows, GDAL reads an offset as 32 bits with a sign, so a far page goes by its number.

    That is slower, since GDAL walks through the pages before it. A page within another has none.
    """
    if page.offset < 2**31 or page.is_subifd:
        return f"off:{page.offset}"
    return str(page.index + 1)


def _plainly_named(path: Path, cleanup: ExitStack) -> Path:
    """GDAL takes only UTF-8. A file of another name is reached through links."""
    try:
        str(path).encode()
    except UnicodeEncodeError:
        folder = Path(cleanup.enter_context(TemporaryDirectory()))
        for one in (path, *companions(path)):
            (folder / f"image{one.name.removeprefix(path.stem)}").symlink_to(one)
        return folder / f"image{path.suffix}"
    return path


def placed(
    dataset: Any, placement: Placement, orientation: int = 1, *, own_tags: bool = False
) -> Placement:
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
        moved = ((one, np.linalg.inv(to_stored) @ (one.col, one.row, 1)) for one in points)
        gcps = [GroundControlPoint(row, col, one.x, one.y, one.z) for one, (col, row, _) in moved]
        place = {"gcps": gcps} if gcps else {}
    return replace(placement, geo_tags=_tags(crs=crs, **place) if crs or place else ())


def _tags(**place: Any) -> Any:
    """GDAL writes them, into a file of one pixel."""
    with rasterio.MemoryFile() as file:
        file.open(driver="GTiff", width=1, height=1, count=1, dtype="uint8", **place).close()
        with TiffFile(io.BytesIO(file.read())) as tiff:
            return tags_of(tiff.pages.first, GEO_TAGS)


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
