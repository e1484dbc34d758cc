"""Read a TIFF's pixel size, and keep its GeoTIFF tags."""

import re
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

from tifffile import TiffFile, TiffPage

from embnorm_cli.files.raster import tags_of, usable_resolution
from embnorm_cli.scene import GEO_TAGS, METRES, Placement

_SECONDS = {"h": 3600, "min": 60, "s": 1, "sec": 1, "ms": 1e-3, "msec": 1e-3, "µs": 1e-6}


def read_placement(tiff: TiffFile, page: TiffPage, orientation: int, frames: int) -> Placement:
    """The placement of `page` once it is turned upright. Its place on the map is left to GDAL."""
    unit, code = None, int(page.resolutionunit)
    across = down = 0.0
    # A pixel size that cannot be read is no reason to refuse the pixels.
    with suppress(ArithmeticError, LookupError, AttributeError, TypeError, ValueError, SyntaxError):
        if "XResolution" in page.tags:
            across, down = page.resolution
        if tiff.is_imagej and (given := tiff.imagej_metadata or {}).get("unit"):
            unit = _unescaped(given["unit"])
            down *= _ratio(unit, _unescaped(given.get("yunit", unit)))
        if page.is_ome:
            pixels = ElementTree.fromstring(page.description).find(".//{*}Pixels")
            if pixels is not None and (size := pixels.get("PhysicalSizeX")):
                unit, code = pixels.get("PhysicalSizeXUnit", "µm"), 1
                across = down = 1 / float(size)
                if size := pixels.get("PhysicalSizeY"):
                    down = _ratio(unit, pixels.get("PhysicalSizeYUnit", "µm")) / float(size)
    return Placement(
        tags_of(page, GEO_TAGS),
        resolution=usable_resolution(across, down, orientation),
        resolution_unit=code if code in (1, 2, 3) else 1,
        unit=unit,
        moments=_moments(tiff, page, frames),
    )


def _moments(tiff: TiffFile, page: TiffPage, frames: int) -> list[float] | None:
    """ImageJ gives an interval. OME gives one too, or each plane's time."""
    with suppress(LookupError, AttributeError, TypeError, ValueError, SyntaxError):
        if page.is_ome:
            pixels: Any = ElementTree.fromstring(page.description).find(".//{*}Pixels")
            planes = (one for one in pixels.findall("{*}Plane")[::-1] if "DeltaT" in one.attrib)
            times = {
                int(one.get("TheT")): float(one.get("DeltaT"))
                * _SECONDS[one.get("DeltaTUnit", "s")]
                for one in planes
            }
            if times.keys() >= set(range(frames)):
                return [times[frame] for frame in range(frames)]
            interval = (
                float(pixels.get("TimeIncrement")) * _SECONDS[pixels.get("TimeIncrementUnit", "s")]
            )
        else:
            given = tiff.imagej_metadata or {}
            interval = float(given["finterval"]) * _SECONDS[_unescaped(given.get("tunit", "s"))]
        return [frame * interval for frame in range(frames)] if interval > 0 else None
    return None


def _unescaped(unit: object) -> str:
    return re.sub(r"\\u([0-9a-fA-F]{4})", lambda found: chr(int(found[1], 16)), str(unit))


def _ratio(unit: str, other: str) -> float:
    """How many of `other` make one `unit`; 0 if that is not known."""
    known = unit in METRES and other in METRES
    return 1 if unit == other else METRES[unit] / METRES[other] if known else 0
