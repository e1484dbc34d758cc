"""The run's ranked contacts, and the CSV tables of images, regions and contacts.

They open in Excel: UTF-8 with a byte order mark, and no text taken for a formula.
"""

import codecs
import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO

from embnorm_cli.reports.record import AUDIT_FIELDS, Record
from embnorm_cli.subjects import provided
from embnorm_cli.support.text import spreadsheet_text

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


IMAGE_COLUMNS = (
    "input", "part", "status", "score", "threshold", "regions", "row", "col", "height", "width",
    "heatmap", "mask", "overlay", "seconds", "error",
)  # fmt: skip
CHANGE_COLUMNS = ("change", "baseline", "edits", "updated", "ignored")
REGION_COLUMNS = (
    "input", "part", "status", "rank", "score", "row", "col", "top", "left", "bottom", "right",
    "area", "map_x", "map_y", "crs",
)  # fmt: skip
_ALL_COLUMNS = {
    *IMAGE_COLUMNS, *CHANGE_COLUMNS, *AUDIT_FIELDS, *REGION_COLUMNS, *COLUMNS, "I", "WKT",
}  # fmt: skip


def write_images_csv(file: BinaryIO, records: Iterable[Record], more: tuple[str, ...] = ()) -> None:
    """A row an image, with its number of regions, the peak of the strongest, and `more` columns."""
    rows = (one["regions"][0] | one if one.get("regions") else one for one in records)
    counted = ({**row, "regions": len(row["regions"])} if "regions" in row else row for row in rows)
    _table(file, IMAGE_COLUMNS + more, counted)


def write_regions_csv(
    file: BinaryIO, records: Iterable[Record], more: tuple[str, ...] = ()
) -> None:
    """A row a region."""
    sides = ("top", "left", "bottom", "right")
    rows = (
        {**record, **region, **dict(zip(sides, region["bbox"], strict=True))}
        | {"rank": region.get("cell", rank)}
        for record in records
        for rank, region in enumerate(record.get("regions", ()), 1)
    )
    _table(file, REGION_COLUMNS + more, rows)


def write_contacts_csv(file: BinaryIO, contacts: Sequence[Record]) -> None:
    """A row a contact. GDAL and QGIS take the column WKT for its geometry."""

    def point(contact: Record) -> str | None:
        x, y = ("longitude", "latitude") if "latitude" in contact else ("map_x", "map_y")
        return f"POINT ({contact[x]} {contact[y]})" if x in contact else None

    # WKT keeps its released place, for those who read the columns by number.
    at, rows = COLUMNS.index("seen"), (one | {"WKT": point(one)} for one in contacts)
    _table(file, (*COLUMNS[:at], "WKT", *COLUMNS[at:]), rows)


def _table(file: BinaryIO, columns: Sequence[str], rows: Iterable[Record]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = "; ".join(map(str, value))
    return spreadsheet_text(value) if isinstance(value, str) else value


def is_table(first: Sequence[str], path: Path, *, unmarked: bool = False) -> bool:
    """Whether it is an earlier table with these first columns, and if `unmarked` has no mark.

    A table with a column that the user has added is theirs, and may be a file of marks.
    """
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header = file.readline(4096).rstrip().split(",")
        if header[: len(first)] != list(first) or not set(header) <= _ALL_COLUMNS:
            return False
        rows = csv.DictReader(file, header)
        try:
            return not (unmarked and any(row.get("mark") or row.get("note") for row in rows))
        except csv.Error:
            return False
