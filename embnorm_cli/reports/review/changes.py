"""The order and the words of the review page, where screenshots are compared with baselines."""

from collections import Counter
from collections.abc import Sequence

from embnorm_cli.jobs.record import Record
from embnorm_cli.reports.wording import worst_first
from embnorm_cli.support.text import number, plural, printable

_CHANGES = ("changed", "new", "missing", "tolerated", "same")
_UNSCORED = {"new": "It has no baseline.", "missing": "Its baseline has no screenshot.", "same": ""}


def failures_first(record: Record) -> tuple[int, int, float]:
    """As `worst_first`, with the pages of each kind of change together."""
    status, score = worst_first(record)
    return status, _CHANGES.index(record.get("change") or "changed"), score


def change_tally(records: Sequence[Record]) -> str:
    """Such as "12 pages: 1 changed, 11 same"."""
    counts = Counter(record.get("change") for record in records)
    parts = [f"{counts[change]} {change}" for change in _CHANGES if counts[change]]
    parts += [plural(counts[None], "error")] if counts[None] else []
    return plural(len(records), "page") + (f": {', '.join(parts)}" if parts else "")


def change_text(record: Record) -> str:
    """What a card says under the page's name."""
    if record["change"] in _UNSCORED:
        return _UNSCORED[record["change"]]
    return f"score {number(record['score'])} against {printable(record['baseline'])}"
