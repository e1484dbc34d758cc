"""Which spots of an image the page lists, and what the run knows of each."""

from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from embnorm_cli.jobs.record import Outcome, Record, is_gated
from embnorm_cli.pictures.previews import Snippet, Spot

_Key = tuple[str, str | None, int, int, float]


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
