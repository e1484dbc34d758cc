"""The order and the words of the review page, where screenshots are compared with baselines."""

from dataclasses import replace

from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.pictures.previews import Preview, Spot
from embnorm_cli.reports.wording import state, worst_first
from embnorm_cli.support.text import number, printable

_CHANGES = ("changed", "new", "missing", "tolerated", "same")
_UNSCORED = {"new": "It has no baseline.", "missing": "Its baseline has no screenshot.", "same": ""}


def failures_first(record: Record) -> tuple[int, int, float]:
    """As `worst_first`, with each kind of change together, and the unprocessed last."""
    status, score = worst_first(record)
    status += 3 * (state(record) == "unprocessed")
    return status, _CHANGES.index(record.get("change") or "changed"), score


def markable(outcome: Outcome) -> Outcome:
    """A missing page whose baseline cannot be read has no picture, but still needs its finding."""
    if outcome.preview or outcome.record.get("change") != "missing":
        return outcome
    spot = Spot(0, 0, 0, [], "no picture")
    return replace(outcome, preview=Preview(0, None, None, [spot], [], boxes=True))


def change_text(record: Record) -> str:
    """What a card says under the page's name."""
    if record["change"] in _UNSCORED:
        return _UNSCORED[record["change"]]
    return f"score {number(record['score'])} against {printable(record['baseline'])}"
