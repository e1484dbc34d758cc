"""GeoJSON geometries as RFC 7946 asks: valid, anticlockwise, and cut at the antimeridian."""

import math
from typing import Any

import numpy as np
import shapely

# Coordinates have eight decimals, about a millimetre. A mended outline grows by a few of those.
_DECIMALS, _GRID, _MARGIN = 8, 1e-8, 4e-8


def point(longitude: float, latitude: float) -> dict[str, Any]:
    """A Point, with its longitude from -180 to 180."""
    if abs(longitude) > 180:
        longitude = round((longitude + 180) % 360 - 180, _DECIMALS)
    return {"type": "Point", "coordinates": [longitude, latitude]}


def outline(corners: list[list[float]]) -> dict[str, Any]:
    """A Polygon around (longitude, latitude) corners, or across the antimeridian a MultiPolygon."""
    ring = np.array([*corners, corners[0]], float)
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    if abs(ring[-1, 0] - ring[0, 0]) > 180:  # It goes around a pole.
        pole = math.copysign(90, ring[0, 1])
        ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[0]])
    whole = _simple(ring.round(_DECIMALS))
    west, _, east, _ = whole.bounds
    pieces = [whole]
    if west < -180 or east > 180:
        turns = range(math.floor((west + 180) / 360), math.floor((east + 180) / 360) + 1)
        world = shapely.box(-180, -90, 180, 90)
        moved = (shapely.Polygon(np.array(whole.exterior.coords) - (360 * n, 0)) for n in turns)
        cut = (
            part
            for one in moved
            for part in _polygons(shapely.intersection(one, world, grid_size=_GRID))
        )
        pieces = _polygons(shapely.union_all(list(cut), grid_size=_GRID))
    rings = [[_anticlockwise(piece.exterior)] for piece in pieces]
    if len(rings) == 1:
        return {"type": "Polygon", "coordinates": rings[0]}
    return {"type": "MultiPolygon", "coordinates": rings}


def _simple(ring: Any) -> Any:
    """One valid polygon around all of a closed ring.

    A ring touches itself where pixels meet at a corner, folds where the heading swings, and has
    no area right under the track. The outer edge of a thin band along it does none of these.
    """
    if len(ring) > 3 and (polygon := shapely.Polygon(ring)).is_valid:
        return polygon
    band = shapely.LineString(ring).buffer(_MARGIN, cap_style="square", join_style="bevel")
    parts = _polygons(shapely.set_precision(band, _GRID))
    if len(parts) == 1 and (polygon := shapely.Polygon(parts[0].exterior)).is_valid:
        return polygon
    return shapely.set_precision(band.convex_hull, _GRID)


def _polygons(geometry: Any) -> list[Any]:
    return [one for one in shapely.get_parts(geometry) if one.geom_type == "Polygon" and one.area]


def _anticlockwise(ring: Any) -> Any:
    return np.round(ring.coords, _DECIMALS)[:: 1 if ring.is_ccw else -1].tolist()
