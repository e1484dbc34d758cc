"""What the page's script knows of a finding: its facts in words, and its rows for download."""

import csv
import io
import json
from collections.abc import Sequence
from typing import Any

from embnorm_cli.errors import InputError
from embnorm_cli.reports.contacts import write_geojson
from embnorm_cli.reports.record import Record
from embnorm_cli.reports.review.findings import Finding
from embnorm_cli.reports.tables import write_contacts_csv
from embnorm_cli.support.text import number, printable

# A mark so near to a finding's outline belongs to it, where the finding has no box of its own.
_NEAR = 8


def script_data(findings: Sequence[tuple[Record, Finding]], *, exported: bool) -> dict[str, Any]:
    """The rows and the features come from the writers of --contacts, so the files are alike."""
    columns, *rows = _table([one.contact for _, one in findings] if exported else [])
    told = [
        {"facts": _facts(record, one), "box": _box(one)}
        | {key: printable(one.contact[key]) for key in ("mark", "note") if one.contact.get(key)}
        for record, one in findings
    ]
    for entry, row, (_, one) in zip(told, rows, findings, strict=False):
        entry |= {"cells": row, "features": _features(one.contact)}
    return {"columns": columns, "findings": told}


def _table(contacts: Sequence[Record]) -> list[list[str]]:
    write_contacts_csv(file := io.BytesIO(), contacts)
    return list(csv.reader(io.StringIO(file.getvalue().decode("utf-8-sig"), newline="")))


def _features(contact: Record) -> list[Record]:
    try:
        write_geojson(file := io.BytesIO(), [contact])
    except InputError:  # It has no place on Earth.
        return []
    return list(json.loads(file.getvalue())["features"])


def _box(one: Finding) -> Sequence[int]:
    if box := one.spot.box or one.contact.get("bbox"):
        return box
    rows, columns = zip(*one.spot.outline, (one.spot.row, one.spot.col), strict=True)
    return min(rows) - _NEAR, min(columns) - _NEAR, max(rows) + _NEAR, max(columns) + _NEAR


def _facts(record: Record, one: Finding) -> list[tuple[str, str]]:
    """Names and values, in the order in which a client reads them."""
    if one.spot.box or record.get("change"):
        return []
    contact, facts = one.contact, {}
    if contact.get("latitude") is not None:
        north, east = contact["latitude"], contact["longitude"]
        facts["Position"] = (
            f"{abs(north):.6f}° {'NS'[north < 0]}, {abs(east):.6f}° {'EW'[east < 0]} (WGS 84)"
        )
    if contact.get("map_x") is not None:
        system = f" ({contact['crs']})" if contact.get("crs") else ""
        facts["On the map"] = f"{contact['map_x']:.10g}, {contact['map_y']:.10g}{system}"
    if one.spot.outline:
        facts["Size"] = one.spot.size
    if contact.get("seen") == "shadow":
        facts["Seen"] = "only a shadow"
    for name, key in (("Height", "height"), ("Shadow", "shadow_length")):
        if contact.get(key) is not None:
            facts[name] = f"{number(contact[key], 3)} m"
    if time := contact.get("time") or record.get("time"):
        facts["Time" if contact.get("time") else "Judged"] = time.replace("T", " ")
    if contact.get("side"):
        away = contact.get("ground_range")
        reach = "" if away is None else f"{number(away, 3)} m to "
        facts["Range"] = f"{reach}{contact['side']}, ping {contact['ping']}"
    if also := contact.get("also_in"):
        facts["Also in"] = also
    if one.spot.heat_size:
        facts["Heat"] = f"{one.spot.heat_size} above the threshold; heat is wider than its cause"
    return [(name, printable(value)) for name, value in facts.items()]
