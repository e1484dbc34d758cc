"""Contacts in GeoJSON, as RFC 7946 asks: valid, anticlockwise, and cut at the antimeridian."""

import json
import math
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np
import shapely
from shapely import affinity
from shapely.ops import orient

from embnorm_cli.errors import InputError
from embnorm_cli.reports.record import Record
from embnorm_cli.reports.tables import COLUMNS
from embnorm_cli.support.text import printable

# Coordinates have eight decimals, about a millimetre. A mended outline grows by a few of those.
_DECIMALS, _GRID, _MARGIN = 8, 1e-8, 4e-8


def write_geojson(file: BinaryIO, contacts: Sequence[Record]) -> None:
    """A point for each contact, and after them an outline for each.

    A contact in a gap of its line's navigation is one feature, with no geometry.
    """
    for contact in (one for one in contacts if "footprint" not in one):
        needs = f"GeoJSON needs a place on Earth, and {contact['input']}"
        if "map_x" in contact:
            way_out = "Add --crs EPSG:N, or write a .csv."
            raise InputError(f"{needs} names no coordinate system for its positions", way_out)
        raise InputError(f"{needs} has no georeferencing or navigation", "Write a .csv.")
    features = [
        _feature(one, point(one["longitude"], one["latitude"]) if one["footprint"] else None)
        for one in contacts
    ]
    features += [_feature(one, outline(one["footprint"])) for one in contacts if one["footprint"]]
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    file.write(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode())


def _feature(contact: Record, geometry: Record | None) -> Record:
    properties = {key: contact[key] for key in COLUMNS if contact.get(key) is not None}
    names = {key: printable(contact[key]) for key in ("input", "also_in") if key in properties}
    return {"type": "Feature", "geometry": geometry, "properties": properties | names}


def point(longitude: float, latitude: float) -> Record:
    """A Point, with its longitude from -180 to 180."""
    if abs(longitude) > 180:
        longitude = round((longitude + 180) % 360 - 180, _DECIMALS)
    return {"type": "Point", "coordinates": [longitude, latitude]}


def outline(corners: list[list[float]]) -> Record:
    """A Polygon around (longitude, latitude) corners, or across the antimeridian a MultiPolygon."""
    ring = np.array([*corners, corners[0]], float)
    ring[:, 0] = np.unwrap(ring[:, 0], period=360)
    if abs(ring[-1, 0] - ring[0, 0]) > 180:  # It goes around a pole.
        pole = math.copysign(90, ring[0, 1])
        ring = np.vstack([ring, (ring[-1, 0], pole), (ring[0, 0], pole), ring[0]])
    # Each turn around the Earth is moved back onto the map, and cut at the map's edge.
    whole, world = _simple(ring.round(_DECIMALS)), shapely.box(-180, -90, 180, 90)
    first, last = (math.floor((side + 180) / 360) for side in whole.bounds[::2])
    moved = [affinity.translate(whole, -360 * turn) for turn in range(first, last + 1)]
    cut = _polygons(shapely.intersection(moved, world, grid_size=_GRID))
    pieces = map(orient, _polygons(shapely.union_all(cut, grid_size=_GRID)))
    rings = [[np.round(one.exterior.coords, _DECIMALS).tolist()] for one in pieces]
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
