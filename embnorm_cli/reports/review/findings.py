"""The page's findings: which it lists, which get its bytes, and what its script knows of them."""

import csv
import io
import json
import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.reports.previews import Snippet, Spot, holds
from embnorm_cli.reports.record import Outcome, Record, is_gated
from embnorm_cli.reports.tables import write_contacts_csv
from embnorm_cli.reports.wording import worst_first
from embnorm_cli.support.text import number, printable

_Key = tuple[str, str | None, int, int, float]
# Before Base64, which adds a third. With the text of 1,000 images, a page stays under 25 MB.
_SMALL_PICTURES, _FINDINGS = 5_500_000, 11_000_000
_MARKUP, _PER_CORNER, _ON_THE_MAP, _PER_CORNER_ON_THE_MAP = 900, 7, 700, 21
# A finding of more bytes that does not fit must not cost the next ones their room.
_HUGE = 300_000


class Finding(NamedTuple):
    """number : its place among the spots of its preview.

    contact : as the run's list has it, with its `rank`; or what the image's own record knows.
    passed : it is only a hot spot of an image that passed the gate.
    on_overlay : the number that it has on its image's overlay, if it stands out.
    """

    number: int
    spot: Spot
    snippet: Snippet | None
    contact: Record
    passed: bool
    on_overlay: int | None

    @property
    def rank(self) -> int | None:
        return self.contact.get("rank")


class Listing:
    """The run's contacts by their place. With None, the run is not ranked yet and all count."""

    def __init__(self, contacts: Sequence[Record] | None) -> None:
        self._open = contacts is None
        self._listed = {_key(one, one): one for one in reversed(contacts or ())}
        self._folded = {
            _key(one | other, other) for one in contacts or () for other in one.get("others", ())
        }

    def of(self, outcome: Outcome) -> list[Finding]:
        """In the order of their rank. Beyond the list, only the strongest and the marked stay."""
        record, preview = outcome.record, outcome.preview
        if preview is None:
            return []
        contacts = () if preview.boxes else record.get("contacts", ())
        own = {(one["row"], one["col"]): one for one in contacts} or {
            (one["row"], one["col"]): {key: one.get(key) for key in ("bbox", "mark", "note")}
            for one in record.get("regions", ())
        }
        source = {key: record.get(key) for key in ("input", "part", "crs")}
        passed = is_gated(record) and record["status"] == "ok" and not preview.boxes
        found = []
        for at, (spot, snippet) in enumerate(zip_longest(preview.spots, preview.snippets)):
            place = {"row": spot.row, "col": spot.col, "score": spot.score}
            key, known = _key(record, place), own.get((spot.row, spot.col), {})
            listed = self._listed.get(key, {})
            wanted = self._open or not contacts or at == 0 or known.get("mark")
            if listed or (wanted and key not in self._folded):
                contact = source | place | (spot.measured or {}) | known | listed
                drawn = None if preview.boxes else _on_overlay(record, contact)
                found.append(Finding(at, spot, snippet, contact, passed, drawn))
        return sorted(found, key=lambda one: (one.rank is None, one.rank or 0))


def _on_overlay(record: Record, contact: Record) -> int | None:
    """The number of the nearest region that stands out, of those that the contact belongs to."""
    # A region's box also holds cool ground. A sonar contact may lie beside its heat, the shadow.
    near = [
        (math.dist((one["row"], one["col"]), (contact["row"], contact["col"])), one["finding"])
        for one in record.get("regions", ())
        if "finding" in one
        and (
            holds(contact, one) or (holds(one, contact) and contact["score"] > record["threshold"])
        )
    ]
    return min(near)[1] if near else None


def _key(source: Record, place: Record) -> _Key:
    return source["input"], source["part"], place["row"], place["col"], place["score"]


def within_budget(
    outcomes: Sequence[Outcome], contacts: Sequence[Record] | None = None, *, pages: float = 4
) -> list[Outcome]:
    """The same outcomes in the same order, less the pictures that do not fit.

    contacts : the run's list. Until that is known, findings go by their scores.
    pages : keep the findings of so many pages, since marks may yet change the ranking.
    """
    previews = {i: one.preview for i, one in enumerate(outcomes) if one.preview}
    order = sorted(previews, key=lambda i: worst_first(outcomes[i].record))
    left, shown = _SMALL_PICTURES, set()
    for i in order:
        if (small := previews[i].small) and (left := left - small.size()) >= 0:
            shown.add(i)

    listing = Listing(contacts)
    findings = [
        (_priority(one, outcomes[i].record, first=n == 0), i, one)
        for i in order
        for n, one in enumerate(listing.of(outcomes[i]))
    ]
    left, kept = int(_FINDINGS * pages), set()
    for _, i, one in sorted(findings, key=lambda finding: finding[0]):
        if one.snippet and (cost := one.snippet.size() + _text_size(one)) <= left:
            left -= cost
            kept.add((i, one.number))
        elif one.snippet and not previews[i].boxes and cost < _HUGE:
            break

    trimmed, with_findings = list(outcomes), {i for i, _ in kept}
    for i in order:
        preview = previews[i]
        large = preview.large if i in with_findings else None
        if large and (left := left - large.size()) < 0:
            large = None
        snippets = [one if (i, n) in kept else None for n, one in enumerate(preview.snippets)]
        small = preview.small if i in shown else None
        less = replace(preview, small=small, large=large, snippets=snippets)
        trimmed[i] = replace(outcomes[i], preview=less)
    return trimmed


def _priority(one: Finding, record: Record, *, first: bool) -> tuple[float, ...]:
    """Real ones come first, as the report needs them. Then every failure shows one finding."""
    real, later = one.contact.get("mark") == "real", is_gated(record) and not first
    return not real, one.passed, later, one.rank or math.inf, -one.spot.score


def _text_size(one: Finding) -> int:
    footprint = one.contact.get("footprint")
    mapped = _ON_THE_MAP + _PER_CORNER_ON_THE_MAP * len(footprint) if footprint else 0
    return _MARKUP + _PER_CORNER * len(one.spot.outline) + mapped


def script_data(findings: Sequence[tuple[Record, Finding]], *, exported: bool) -> dict[str, Any]:
    """The rows and the features come from the writers of --contacts, so the files are alike."""
    write_contacts_csv(file := io.BytesIO(), [one.contact for _, one in findings if exported])
    columns, *rows = csv.reader(io.StringIO(file.getvalue().decode("utf-8-sig"), newline=""))
    told: list[Record] = [
        {"facts": _facts(record, one)}
        | {key: printable(one.contact[key]) for key in ("mark", "note") if one.contact.get(key)}
        for record, one in findings
    ]
    for entry, row, (_, one) in zip(told, rows, findings, strict=False):
        entry |= {"cells": row, "features": _features(one.contact)}
    return {"columns": columns, "findings": told}


def _features(contact: Record) -> list[Record]:
    from embnorm_cli.reports.geojson import write_geojson

    try:
        write_geojson(file := io.BytesIO(), [contact])
    except InputError:  # It has no place on Earth.
        return []
    return list(json.loads(file.getvalue())["features"])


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
