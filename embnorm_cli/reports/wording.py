"""Records in words, the same in every report."""

import os
from collections import Counter
from collections.abc import Collection
from typing import Any

from embnorm_cli.reports.record import Record, is_gated, one_an_image
from embnorm_cli.settings import PRESET_NAMES
from embnorm_cli.subjects import provided
from embnorm_cli.support.text import number, plural, printable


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


def _subject_words(record: Record, name: str) -> Any:
    """This function in the wording of the record's subject, if it has one."""
    return getattr(provided("wording", record.get("kind"), *record), name, None)


def finding(record: Record, *, brief: bool = False) -> str:
    """What was found, or what went wrong, in one line. A `brief` one says nothing of the mask."""
    if record["status"] == "error":
        return printable(record["error"])
    own = _subject_words(record, "finding")
    source = f"; read from {printable(record['dataset'])}" if record.get("dataset") else ""
    text = own and own(record, brief=brief)
    return f"{_scored(record, brief) if text is None else text}{source}"


def _scored(record: Record, brief: bool) -> str:
    score, threshold, where = record["score"], record["threshold"], place_of(record)
    if not is_gated(record):
        return _standing_out(record) + ("" if brief else f"; the mask is {mask_of(record)}")
    digits = digits_to_tell(score, threshold)
    relation = "is not above" if score <= threshold else "is above"
    text = f"score {number(score, digits)}{where} {relation} {number(threshold, digits)}"
    if record["status"] == "ok" and score > threshold:
        text += (
            f", but its largest finding has {plural(record['flaw_area'], 'pixel')}, "
            f"under --min-flaw {record['settings']['min_flaw']}"
        )
    return f"{record['status']}, {text}"


def _standing_out(record: Record) -> str:
    count, score = len(record["findings"]), record["score"]
    scored = f"score {number(score)}{unit_of(record)}"
    if not count:
        return f"nothing stands out; highest {scored}"
    where = place_of(record)
    text = f"1 finding stands out{where}"
    if count > 1:
        text = f"{count} findings stand out{where and f', the strongest{where}'}"
    strongest = record["regions"][0]["score"] if record["regions"] else 0
    if (other := record["next_score"]) and strongest >= other:
        text += f", {number(strongest / other, 2)} times as strong as the next spot"
    return f"{text}; {scored}"


def unit_of(record: Record) -> str:
    """What the score is a multiple of. S of `paper` and a distance from references are of none."""
    preset = record["settings"]["preset"]
    if PRESET_NAMES[preset].flag == "--together":
        return " times a typical image's peak"
    alone = record["settings"]["I"] is not None
    return " times the heatmap's median" if alone and preset != "paper" else ""


def mask_of(record: Record) -> str:
    """Such as "the top 1% of pixels"."""
    quantile = record.get("quantile", record["settings"]["quantile"])
    if record["score"] <= record["threshold"]:
        return "empty"
    return f"the top {100 * (1 - quantile):.4g}% of pixels"


def place_of(record: Record) -> str:
    """Such as " at row 3, col 4", for the strongest region."""
    return "".join(f" at row {r['row']}, col {r['col']}" for r in record["regions"][:1])


def digits_to_tell(score: float, threshold: float) -> int:
    """Enough to show which of the two is larger."""
    return next((n for n in range(4, 17) if number(score, n) != number(threshold, n)), 4)


def state(record: Record) -> str:
    """The status, but "unprocessed" for an image that the run did not reach: it has no fault."""
    return "unprocessed" if record.get("unprocessed") else str(record["status"])


def worst_first(record: Record) -> tuple[int, float]:
    """A sort key: errors, then findings, then the rest, each by falling score."""
    return ("error", "anomalous", "ok").index(record["status"]), -(record.get("score") or 0)


def failures_first(record: Record) -> tuple[int, int, float]:
    """As `worst_first`, with the unprocessed last, and in any order that a subject has."""
    (status, score), own = worst_first(record), _subject_words(record, "rank")
    return status + 3 * (state(record) == "unprocessed"), own(record) if own else 0, score


def tally(records: Collection[Record]) -> str:
    """Such as "12 images: 1 anomalous, 10 ok, 1 error"."""
    own = next(filter(None, (_subject_words(one, "tally") for one in records)), None)
    if text := own and own(records):
        return str(text)
    statuses = Counter(map(state, one_an_image(records)))
    return counted(statuses, gated=any(map(is_gated, records)))


def counted(statuses: Counter[str], *, gated: bool) -> str:
    """As `tally`, from the number of images of each `state`."""
    parts = [f"{statuses['anomalous']} anomalous"] if gated else []
    parts.append(f"{statuses['ok']} {'ok' if gated else 'scored'}")
    parts += unjudged(statuses)
    return f"{plural(statuses.total(), 'image')}: {', '.join(parts)}"


def unjudged(states: Counter[str]) -> list[str]:
    """Such as ["2 errors", "3 not processed"]."""
    errors = [plural(states["error"], "error")] if states["error"] else []
    return errors + ([f"{states['unprocessed']} not processed"] if states["unprocessed"] else [])
