"""Which findings the page lists, and on which of them it spends its bytes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import NamedTuple

from embnorm_cli.reports.previews import Snippet, Spot
from embnorm_cli.reports.record import Outcome, Record, is_gated
from embnorm_cli.reports.wording import worst_first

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
    """

    number: int
    spot: Spot
    snippet: Snippet | None
    contact: Record
    passed: bool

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
        own: dict[tuple[int, int], Record] = {}
        for region in record.get("regions", ()):
            own[region["row"], region["col"]] = {
                key: region[key] for key in ("bbox", "mark", "note") if key in region
            }
        contacts = () if preview.boxes else record.get("contacts", ())
        if contacts:
            own = {(one["row"], one["col"]): one for one in contacts}
        source = {key: record.get(key) for key in ("input", "part", "crs")}
        passed = is_gated(record) and record["status"] == "ok" and not preview.boxes
        found = []
        for number, (spot, snippet) in enumerate(zip_longest(preview.spots, preview.snippets)):
            place = {"row": spot.row, "col": spot.col, "score": spot.score}
            key, known = _key(record, place), own.get((spot.row, spot.col), {})
            listed = self._listed.get(key, {})
            wanted = self._open or not contacts or number == 0 or known.get("mark")
            if listed or (wanted and key not in self._folded):
                contact = source | place | (spot.measured or {}) | known | listed
                found.append(Finding(number, spot, snippet, contact, passed))
        return sorted(found, key=lambda one: (one.rank is None, one.rank or 0))


def _key(source: Record, place: Record) -> _Key:
    return source["input"], source["part"], place["row"], place["col"], place["score"]


def within_budget(
    outcomes: Sequence[Outcome], contacts: Sequence[Record] | None = None, *, pages: int = 4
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
    left, kept = _FINDINGS * pages, set()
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
