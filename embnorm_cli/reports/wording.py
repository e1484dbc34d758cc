"""Records in words, the same in every report."""

import os
from collections import Counter
from collections.abc import Collection

from embnorm_cli.jobs.record import Record, is_gated, one_an_image
from embnorm_cli.presets import RECIPE_NAMES, preset_named
from embnorm_cli.support.text import number, plural, printable

_CHANGES = ("changed", "new", "missing", "tolerated", "same")
_UPDATES = ("replaced", "added", "removed")
# How the error starts of an image whose turn never came.
NOT_PROCESSED = "not processed: "


def title(record: Record) -> str:
    """The input's name, with its slice and its |I| if there are several, and a live number."""
    name = printable(record["input"]) + (f" [{record['part']}]" if record["part"] else "")
    name += f" --I {record['I']}" if "I" in record else ""
    return f"{name} #{record['number']}" if "number" in record else name


def relative(record: Record, start: str | None = None) -> Record:
    """The record with its input as a path from `start`, or from the current folder."""
    try:
        return {**record, "input": os.path.relpath(record["input"], start).replace(os.sep, "/")}
    except ValueError:  # Another drive, on Windows.
        return record


def finding(record: Record) -> str:
    """What was found, or what went wrong, in one line."""
    if record["status"] == "error":
        return printable(record["error"])
    if "change" in record:
        done = f"; baseline {record['updated']}" if record.get("updated") else ""
        return _change(record) + done
    source = f"; read from {printable(record['dataset'])}" if record.get("dataset") else ""
    return _scored(record) + source


def _scored(record: Record) -> str:
    score, threshold, where = record["score"], record["threshold"], _where(record)
    if score is None:
        outlines = printable(record["settings"]["rois"])
        return f"{plural(len(record['regions']), 'cell')} measured, as outlined in {outlines}"
    if not is_gated(record):
        if record["kind"] == "movie":
            return _cells(record)
        unit = _unit(record)
        where = f",{where}" if unit and where.startswith(" at") else where
        return f"score {number(score)}{unit}{where}; the mask is {_mask(record)}, no verdict"
    digits = _digits(score, threshold)
    relation = "is not above" if score <= threshold else "is above"
    text = f"score {number(score, digits)}{where} {relation} {number(threshold, digits)}"
    if record["status"] == "ok" and score > threshold:
        text += (
            f", but its largest finding has {plural(record['flaw_area'], 'pixel')}, "
            f"under --min-flaw {record['settings']['min_flaw']}"
        )
    return f"{record['status']}, {text}"


def _cells(record: Record) -> str:
    """The mask is named only where it, and not the rule for cells, gave the outlines."""
    count, settings = len(record["regions"]), record["settings"]
    preset = preset_named(settings["preset"], "movie")
    by_rule = preset and preset.cells and settings["quantile"] in ("auto", preset.quantile)
    text = f"{plural(count, 'cell')} found" if count else "no cell found"
    if count and not by_rule:
        text += f" in the mask, which is {_mask(record)}"
    return f"{text}; highest score {number(record['score'])}{_unit(record)}"


def _unit(record: Record) -> str:
    """What the score is a multiple of. S of `paper` and a distance from references are of none."""
    preset = record["settings"]["preset"]
    if preset == RECIPE_NAMES["--together"]:
        return " times a typical image's peak"
    alone = record["settings"]["I"] is not None
    return " times the heatmap's median" if alone and preset != "paper" else ""


def _mask(record: Record) -> str:
    quantile = record.get("quantile", record["settings"]["quantile"])
    if record["score"] <= record["threshold"]:
        return "empty"
    return f"the top {100 * (1 - quantile):.4g}% of pixels"


def _where(record: Record) -> str:
    return "".join(f" at row {r['row']}, col {r['col']}" for r in record["regions"][:1])


def _change(record: Record) -> str:
    """Such as "changed (41 rows inserted at 290), score 7.5 at row 300, col 12"."""
    change: str = record["change"]
    if change == "new":
        return "new, it had no baseline" if record.get("updated") else "new, it has no baseline"
    if change == "missing":
        return f"missing, no screenshot for {printable(record['baseline'])}"
    if change == "same":
        return change
    score, threshold = record["score"], record["threshold"]
    edits = f" ({printable('; '.join(record['edits']))})" if record["edits"] else ""
    return f"{change}{edits}, score {number(score, _digits(score, threshold))}{_where(record)}"


def _digits(score: float, threshold: float) -> int:
    """Enough to show which of the two is larger."""
    return next((n for n in range(4, 17) if number(score, n) != number(threshold, n)), 4)


def state(record: Record) -> str:
    """The status, but "unprocessed" for an image that the run did not reach: it has no fault."""
    unreached = record["status"] == "error" and record["error"].startswith(NOT_PROCESSED)
    return "unprocessed" if unreached else str(record["status"])


def worst_first(record: Record) -> tuple[int, float]:
    """A sort key: errors, then findings, then the rest, each by falling score."""
    return ("error", "anomalous", "ok").index(record["status"]), -(record.get("score") or 0)


def tally(records: Collection[Record]) -> str:
    """Such as "12 images: 1 anomalous, 10 ok, 1 error"."""
    if any("change" in record for record in records):
        return _tally_of_changes(records)
    statuses = Counter(map(state, one_an_image(records)))
    if any("rois" in record.get("settings", ()) for record in records):
        parts = [f"{statuses['ok']} measured", *_unjudged(statuses)]
        return f"{plural(statuses.total(), 'input')}: {', '.join(parts)}"
    return counted(statuses, gated=any(map(is_gated, records)))


def counted(statuses: Counter[str], *, gated: bool) -> str:
    """As `tally`, from the number of images of each `state`."""
    parts = [f"{statuses['anomalous']} anomalous"] if gated else []
    parts.append(f"{statuses['ok']} {'ok' if gated else 'scored'}")
    parts += _unjudged(statuses)
    return f"{plural(statuses.total(), 'image')}: {', '.join(parts)}"


def _unjudged(states: Counter[str]) -> list[str]:
    errors = [plural(states["error"], "error")] if states["error"] else []
    return errors + ([f"{states['unprocessed']} not processed"] if states["unprocessed"] else [])


def _tally_of_changes(records: Collection[Record]) -> str:
    """Such as "12 pages: 2 changed, 10 same; 2 baselines replaced"."""
    changes, updates = (Counter(r.get(key) for r in records) for key in ("change", "updated"))
    parts = [f"{changes[change]} {change}" for change in _CHANGES if changes[change]]
    parts += _unjudged(Counter(map(state, records)))
    done = [f"{plural(updates[how], 'baseline')} {how}" for how in _UPDATES if updates[how]]
    counts = "; ".join(", ".join(words) for words in (parts, done) if words)
    return f"{plural(len(records), 'page')}: {counts}"
