"""One ranked list of the contacts of a whole run, and the same as GeoJSON (RFC 7946)."""

import json
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from embnorm_cli.errors import InputError
from embnorm_cli.reports.record import Record
from embnorm_cli.subjects import provided
from embnorm_cli.support.text import printable

COLUMNS = (
    "rank", "input", "part", "score", "row", "col", "length", "width", "unit", "latitude",
    "longitude", "map_x", "map_y", "crs", "ping", "side", "time", "ground_range",
    "seen", "shadow_length", "height", "also_in", "mark", "note",
)  # fmt: skip


def ranked(records: Iterable[Record], most: int) -> list[Record]:
    """Strongest first, each with its `rank`, and the `input`, `part` and `crs` of its image.

    An object that several lines saw is listed once.
    """
    found = (
        {key: record[key] for key in ("input", "part", "crs")} | contact
        for record in records
        for contact in record.get("contacts", ())
    )
    best = sorted(found, key=lambda c: (-c["score"], c["input"], c["part"] or ""))
    if merge := provided("merge", *{key for contact in best for key in contact}):
        best = merge(best)
    return [{"rank": rank, **contact} for rank, contact in enumerate(best[:most], 1)]


def write_geojson(file: BinaryIO, contacts: Sequence[Record]) -> None:
    """A point for each contact, and after them an outline for each.

    A contact in a gap of its line's navigation is one feature, with no geometry.
    """
    from embnorm_cli.reports.geometry import outline, point

    for contact in contacts:
        if "footprint" not in contact:
            cause, way_out = (
                ("names no coordinate system for its positions", "Add --crs EPSG:N, or write")
                if "map_x" in contact
                else ("has no georeferencing or navigation", "Write")
            )
            raise InputError(
                f"GeoJSON needs a place on Earth, and {contact['input']} {cause}",
                f"{way_out} a .csv.",
            )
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
    return {
        "type": "Feature",
        "geometry": geometry,
        "properties": properties | names,
    }
