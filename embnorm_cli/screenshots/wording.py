"""The words for a page's result, and its place among the others."""

from collections import Counter
from collections.abc import Collection

from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import digits_to_tell, place_of, state, unjudged
from embnorm_cli.support.text import number, plural, printable

_UNSCORED = {"new": "It has no baseline.", "missing": "Its baseline has no screenshot.", "same": ""}
_CHANGES = ("changed", "new", "missing", "tolerated", "same")
_UPDATES = ("replaced", "added", "removed")


def which_renderer(evidence: Record | None) -> str:
    """Which limits a page was held to, for the end of a line."""
    if not evidence:
        return ""
    return "; same renderer" if evidence["same"] else "; another renderer"


def tally(records: Collection[Record]) -> str:
    """Such as "12 pages: 2 changed, 10 same; 2 baselines replaced"."""
    changes, updates = (Counter(r.get(key) for r in records) for key in ("change", "updated"))
    parts = [f"{changes[change]} {change}" for change in _CHANGES if changes[change]]
    parts += unjudged(Counter(map(state, records)))
    done = [f"{plural(updates[how], 'baseline')} {how}" for how in _UPDATES if updates[how]]
    counts = "; ".join(", ".join(words) for words in (parts, done) if words)
    return f"{plural(len(records), 'page')}: {counts}"


def finding(record: Record, *, brief: bool) -> str:
    """Such as "changed (41 rows inserted at 290), score 7.5 at row 300, col 12; same renderer".

    A `brief` one is for a card of the review page, which has the change in its heading.
    """
    text, ignored = record["change"], ignored_share(record.get("ignored"))
    if brief and text in _UNSCORED:
        return _UNSCORED[text] + ignored.removeprefix("; ")
    if brief:
        return f"score {number(record['score'])} against {printable(record['baseline'])}{ignored}"
    updated = f"; baseline {record['updated']}" if record.get("updated") else ""
    if text == "new":
        text += f", it {'had' if updated else 'has'} no baseline"
    elif text == "missing":
        text += f", no screenshot for {printable(record['baseline'])}"
    elif text != "same":
        text += f" ({printable('; '.join(record['edits']))})" if record["edits"] else ""
        score = number(record["score"], digits_to_tell(record["score"], record["threshold"]))
        text += f", score {score}{place_of(record)}{which_renderer(record.get('renderer'))}"
    return f"{text}{ignored}{updated}"


def ignored_share(share: float | None) -> str:
    """Such as "; 3.1% ignored", or nothing."""
    return f"; {100 * share:.2g}% ignored" if share else ""


def rank(record: Record) -> int:
    """Keeps each kind of change together on the review page."""
    return _CHANGES.index(record["change"] or "changed")
