"""Records in words, the same in every report."""

import os
from collections.abc import Sequence

from embnorm_cli.jobs.record import Record, is_gated
from embnorm_cli.support.text import number, plural, printable


def title(record: Record) -> str:
    """The input's name, with the slice if the file has several."""
    return printable(record["input"]) + (f" [{record['part']}]" if record["part"] else "")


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
    score, threshold = record["score"], record["threshold"]
    where = "".join(f" at row {r['row']}, col {r['col']}" for r in record["regions"][:1])
    if not is_gated(record):
        where += (
            f", {plural(len(record['regions']), 'region')}" if record["kind"] == "movie" else ""
        )
        share = 100 * (1 - record["settings"]["quantile"])
        return (
            f"score {number(score)}{where}; the mask is the top {share:.4g}% of pixels, no verdict"
        )
    # Enough digits to show which of the two is larger.
    digits = next((n for n in range(4, 17) if number(score, n) != number(threshold, n)), 4)
    verdict, relation = ("ok", "is not above") if score <= threshold else ("anomalous", "is above")
    return f"{verdict}, score {number(score, digits)}{where} {relation} {number(threshold, digits)}"


def worst_first(record: Record) -> tuple[int, float]:
    """A sort key: errors, then findings, then the rest, each by falling score."""
    return ("error", "anomalous", "ok").index(record["status"]), -record.get("score", 0)


def tally(records: Sequence[Record]) -> str:
    """Such as "12 images: 1 anomalous, 10 ok, 1 error"."""
    done = "ok" if any(map(is_gated, records)) else "scored"
    statuses = [record["status"] for record in records]
    errors = statuses.count("error")
    parts = [f"{statuses.count('anomalous')} anomalous"] if done == "ok" else []
    parts += [f"{statuses.count('ok')} {done}", *([plural(errors, "error")] if errors else [])]
    return f"{plural(len(records), 'image')}: {', '.join(parts)}"
