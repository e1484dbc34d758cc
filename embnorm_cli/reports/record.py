"""The one record of a result, from which every report is made, and its text for a person."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

Record = dict[str, Any]
SCHEMA = 1
_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@dataclass(frozen=True)
class Thumbnails:
    """For the HTML page: the image as a JPEG, and its log heat as a greyscale PNG.

    low, high : the heat at the grey levels 1 and 255. Level 0 is a pixel left out.
    """

    image: bytes
    heat: bytes
    low: float
    high: float


@dataclass(frozen=True)
class Outcome:
    """A record, and what goes with it but not into the JSON."""

    record: Record
    resumed: bool = False
    thumbnails: Thumbnails | None = None


def new_record(name: str, part: str, status: str, **fields: Any) -> Record:
    """The fields that every record starts with, then `fields`."""
    return {"schema": SCHEMA, "input": name, "part": part or None, "status": status, **fields}


def printable(text: str) -> str:
    """`text` on one line, with control characters and bytes that are not UTF-8 escaped."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match.group())
        return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else ascii(match.group())[1:-1]

    return _UNPRINTABLE.sub(escape, text)


def title(record: Record) -> str:
    """The input's name, with the slice if the file has several."""
    return printable(record["input"]) + (f" [{record['part']}]" if record["part"] else "")


def relative(record: Record, start: str | None = None) -> Record:
    """The record with its input as a path from `start`, or from the current folder."""
    try:
        return {**record, "input": os.path.relpath(record["input"], start).replace(os.sep, "/")}
    except ValueError:  # Another drive, on Windows.
        return record


def is_gated(record: Record) -> bool:
    """Whether the threshold is a gate's, and so the status a verdict."""
    return "settings" in record and record["settings"]["quantile"] is None


def finding(record: Record) -> str:
    """What was found, or what went wrong, in one line."""
    if record["status"] == "error":
        return printable(record["error"])
    score, threshold = record["score"], record["threshold"]
    where = "".join(f" at row {r['row']}, col {r['col']}" for r in record["regions"][:1])
    if not is_gated(record):
        share = 100 * (1 - record["settings"]["quantile"])
        return (
            f"score {number(score)}{where}; the mask is the top {share:.4g}% of pixels, no verdict"
        )
    # Enough digits to show which of the two is larger.
    digits = next((n for n in range(4, 17) if number(score, n) != number(threshold, n)), 4)
    verdict, relation = ("ok", "is not above") if score <= threshold else ("anomalous", "is above")
    return f"{verdict}, score {number(score, digits)}{where} {relation} {number(threshold, digits)}"


def number(value: float, digits: int = 4) -> str:
    """A score with `digits` significant digits, and no exponent for an ordinary size."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= value < 1e15 else f"{value:.{digits}g}"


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


def plural(count: int, noun: str) -> str:
    """Such as "1 image" or "2 images"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"
