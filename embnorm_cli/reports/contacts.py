"""One ranked list of the contacts of a whole run, and the same as GeoJSON (RFC 7946)."""

import heapq
import json
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import BinaryIO

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.record import Record
from embnorm_cli.support.text import printable

COLUMNS = (
    "rank", "input", "part", "score", "row", "col", "length", "width", "unit", "latitude",
    "longitude", "map_x", "map_y", "crs", "ping", "side", "time", "ground_range",
)  # fmt: skip


def ranked(records: Iterable[Record], most: int) -> list[Record]:
    """Strongest first, each with its `rank`, and the `input`, `part` and `crs` of its image."""
    found = (
        {key: record[key] for key in ("input", "part", "crs")} | contact
        for record in records
        for contact in record.get("contacts", ())
    )
    best = heapq.nsmallest(most, found, lambda c: (-c["score"], c["input"], c["part"] or ""))
    return [{"rank": rank, **contact} for rank, contact in enumerate(best, 1)]


def write_geojson(file: BinaryIO, contacts: Sequence[Record]) -> None:
    """A point for each contact, and after them an outline for each."""
    for contact in contacts:
        if "latitude" not in contact:
            cause, way_out = (
                ("names no coordinate system for its positions", "Add --crs EPSG:N, or write")
                if "map_x" in contact
                else ("has no georeferencing or navigation", "Write")
            )
            raise InputError(
                f"GeoJSON needs a place on Earth, and {contact['input']} {cause}. {way_out} a .csv."
            )
    features = [_feature(one, "Point", [one["longitude"], one["latitude"]]) for one in contacts]
    features += [_feature(one, "Polygon", [_ring(one["footprint"])]) for one in contacts]
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    file.write(f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode())


def _feature(contact: Record, shape: str, coordinates: Sequence[object]) -> Record:
    properties = {key: contact[key] for key in COLUMNS if contact.get(key) is not None}
    return {
        "type": "Feature",
        "geometry": {"type": shape, "coordinates": coordinates},
        "properties": properties | {"input": printable(contact["input"])},
    }


def _ring(corners: list[list[float]]) -> list[list[float]]:
    """Closed, and anticlockwise."""
    (x, y), closed = corners[0], [*corners, corners[0]]
    area = sum((a[0] - x) * (b[1] - y) - (b[0] - x) * (a[1] - y) for a, b in pairwise(closed))
    return closed if area >= 0 else closed[::-1]
