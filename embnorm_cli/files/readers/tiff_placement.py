"""Read a TIFF's georeferencing and pixel size."""

from contextlib import suppress
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPage

from embnorm_cli.files.placement import Placement, Tag, usable_resolution
from embnorm_cli.support.arrays import Floats

_SCALE, _TIEPOINTS, _MATRIX, _KEYS, _DOUBLES, _TEXT, _RPC = (
    33550, 33922, 34264, 34735, 34736, 34737, 50844,
)  # fmt: skip
_RASTER_TYPE, _GEOGRAPHIC, _PROJECTED, _USER_DEFINED = 1025, 2048, 3072, 32767


def read_placement(tiff: TiffFile, page: TiffPage, orientation: int) -> Placement:
    """The placement of `page` once it is turned upright."""
    placement = _georeferencing(page, orientation)
    unit, code = None, int(page.resolutionunit)
    across = down = 0.0
    # A pixel size that cannot be read is no reason to refuse the pixels.
    with suppress(ArithmeticError, AttributeError, TypeError, ValueError, ElementTree.ParseError):
        if "XResolution" in page.tags:
            across, down = page.resolution
        if tiff.is_imagej:
            unit = (tiff.imagej_metadata or {}).get("unit")
        if tiff.is_ome:
            pixels = ElementTree.fromstring(tiff.ome_metadata or "").find(".//{*}Pixels")
            if pixels is not None and (size := pixels.get("PhysicalSizeX")):
                across, down = 1 / float(size), 1 / float(pixels.get("PhysicalSizeY", size))
                unit, code = pixels.get("PhysicalSizeXUnit", "µm"), 1
    return replace(
        placement,
        resolution=usable_resolution(across, down, orientation),
        resolution_unit=code if code in (1, 2, 3) else 1,
        unit=str(unit) if unit else None,
    )


def _georeferencing(page: TiffPage, orientation: int) -> Placement:
    tags: dict[int, Tag] = {}
    for code in (_SCALE, _TIEPOINTS, _MATRIX, _KEYS, _DOUBLES, _TEXT, _RPC):
        if (tag := page.tags.get(code)) is not None:
            value = tag.value.encode() if isinstance(tag.value, str) else tag.value
            tags[code] = (code, int(tag.dtype), tag.count, value)
    directory = tags[_KEYS][3] if _KEYS in tags else ()
    keys = {directory[i]: directory[i + 3] for i in range(4, len(directory) - 3, 4)}
    epsg = keys.get(_PROJECTED, keys.get(_GEOGRAPHIC))
    crs = f"EPSG:{epsg}" if epsg and epsg != _USER_DEFINED else None
    stored = _raster_to_map(tags)
    if stored is None:
        return Placement(tuple(tags.values()), crs=crs)

    # Whole raster coordinates are pixel corners, unless the file says that pixels are points.
    half = 0.0 if keys.get(_RASTER_TYPE) == 2 else 0.5
    to_centre = np.array([[1, 0, half], [0, 1, half], [0, 0, 1]])
    centres = stored @ to_centre @ _upright_to_stored(page, orientation)
    if orientation != 1:
        (a, b, c), (d, e, f) = (centres @ np.linalg.inv(to_centre)).tolist()
        tags = {code: tag for code, tag in tags.items() if code not in (_SCALE, _TIEPOINTS)}
        tags[_MATRIX] = (_MATRIX, 12, 16, (a, b, 0, c, d, e, 0, f, 0, 0, 0, 0, 0, 0, 0, 1))
    return Placement(tuple(tags.values()), tuple(centres.ravel().tolist()), crs)


def _raster_to_map(tags: dict[int, Tag]) -> Floats | None:
    """The 2x3 matrix from (column, row, 1) to (x, y). Control points alone give none."""
    if _MATRIX in tags:
        matrix = np.reshape(tags[_MATRIX][3], (4, 4))[:2, [0, 1, 3]]
    elif _SCALE in tags and _TIEPOINTS in tags:
        across, down = tags[_SCALE][3][:2]
        column, row, _, x, y = tags[_TIEPOINTS][3][:5]
        matrix = np.array([[across, 0, x - column * across], [0, -down, y + row * down]])
    else:
        return None
    return matrix if np.isfinite(matrix).all() else None


def _upright_to_stored(page: TiffPage, orientation: int) -> Floats:
    """The 3x3 matrix from an upright pixel's (column, row, 1) to the stored one's."""
    matrix = np.eye(3)[[1, 0, 2]] if orientation >= 5 else np.eye(3)
    if orientation in (2, 3, 7, 8):
        matrix[0] = matrix[2] * (page.imagewidth - 1) - matrix[0]
    if orientation in (3, 4, 6, 7):
        matrix[1] = matrix[2] * (page.imagelength - 1) - matrix[1]
    return matrix
