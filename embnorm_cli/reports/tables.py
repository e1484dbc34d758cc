"""CSV tables that open in Excel: UTF-8 with a byte order mark, and no text taken for a formula."""

import codecs
import csv
from collections.abc import Iterable, Sequence
from typing import BinaryIO

from embnorm_cli.jobs.record import Record
from embnorm_cli.reports.contacts import COLUMNS
from embnorm_cli.support.text import spreadsheet_text

IMAGE_COLUMNS = (
    "input", "part", "status", "score", "threshold", "regions", "row", "col", "height", "width",
    "heatmap", "mask", "overlay", "seconds", "error",
)  # fmt: skip
_CHANGE_COLUMNS = ("change", "baseline", "edits", "updated")
_AUDIT_COLUMNS = ("time", "sha256", "model", "model_sha256", "evidence")
REGION_COLUMNS = (
    "input", "part", "status", "rank", "score", "row", "col", "top", "left", "bottom", "right",
    "area", "map_x", "map_y", "crs",
)  # fmt: skip
ALL_COLUMNS = {
    *IMAGE_COLUMNS, *_CHANGE_COLUMNS, *_AUDIT_COLUMNS, *REGION_COLUMNS, *COLUMNS, "I", "WKT",
}  # fmt: skip


def write_images_csv(
    file: BinaryIO,
    records: Iterable[Record],
    *,
    changes: bool = False,
    audited: bool = False,
    listed: bool = False,
) -> None:
    """A row an image, with its number of regions and the peak of the strongest.

    With `changes`, the columns of `compare` follow, and with `audited` those of a gate.
    `listed` adds the column I, for a run with several values.
    """
    rows = (
        {**record["regions"][0], **record} if record.get("regions") else record
        for record in records
    )
    counted = ({**row, "regions": len(row["regions"])} if "regions" in row else row for row in rows)
    more = _CHANGE_COLUMNS if changes else _AUDIT_COLUMNS if audited else ()
    _table(file, IMAGE_COLUMNS + more + ("I",) * listed, counted)


def write_regions_csv(
    file: BinaryIO, records: Iterable[Record], *, audited: bool = False, listed: bool = False
) -> None:
    """A row a region."""
    sides = ("top", "left", "bottom", "right")
    rows = (
        {**record, **region, **dict(zip(sides, region["bbox"], strict=True))}
        | {"rank": region.get("cell", rank)}
        for record in records
        for rank, region in enumerate(record.get("regions", ()), 1)
    )
    _table(file, REGION_COLUMNS + (_AUDIT_COLUMNS if audited else ()) + ("I",) * listed, rows)


def write_contacts_csv(file: BinaryIO, contacts: Sequence[Record]) -> None:
    """A row a contact. GDAL and QGIS take the column WKT for its geometry."""

    def point(contact: Record) -> str | None:
        x, y = ("longitude", "latitude") if "latitude" in contact else ("map_x", "map_y")
        return f"POINT ({contact[x]} {contact[y]})" if x in contact else None

    # WKT keeps its released place, for those who read the columns by number.
    at = COLUMNS.index("seen")
    _table(
        file, (*COLUMNS[:at], "WKT", *COLUMNS[at:]), (one | {"WKT": point(one)} for one in contacts)
    )


def _table(file: BinaryIO, columns: Sequence[str], rows: Iterable[Record]) -> None:
    writer = csv.writer(codecs.getwriter("utf-8-sig")(file))
    writer.writerow(columns)
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, list):
        value = "; ".join(map(str, value))
    return spreadsheet_text(value) if isinstance(value, str) else value
