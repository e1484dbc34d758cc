"""The words for a movie's result. None leaves them to `reports.wording`."""

from collections import Counter
from collections.abc import Collection

from embnorm_cli.reports.record import Record, is_gated
from embnorm_cli.reports.wording import mask_of, state, unit_of, unjudged
from embnorm_cli.support.text import number, plural, printable


def finding(record: Record, *, brief: bool) -> str | None:
    """The mask is named only where it, and not the rule for cells, gave the outlines."""
    from embnorm_cli.cells.views import MOVIE_V2

    count, settings = len(record["regions"]), record["settings"]
    if "rois" in settings:
        return f"{plural(count, 'cell')} measured, as outlined in {printable(settings['rois'])}"
    if is_gated(record):
        return None
    usual = settings["quantile"] in ("auto", MOVIE_V2.quantile)
    text = f"{plural(count, 'cell')} found" if count else "no cell found"
    if count and not (usual and settings["preset"] == MOVIE_V2.name):
        text += f" in the mask, which is {mask_of(record)}"
    return f"{text}; highest score {number(record['score'])}{unit_of(record)}"


def tally(records: Collection[Record]) -> str | None:
    """With --rois, movies are measured and not scored."""
    if not any("rois" in record.get("settings", ()) for record in records):
        return None
    states = Counter(map(state, records))
    parts = [f"{states['ok']} measured", *unjudged(states)]
    return f"{plural(states.total(), 'input')}: {', '.join(parts)}"
