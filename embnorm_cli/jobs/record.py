"""The one record of a result, from which every report is made."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.pictures.previews import Preview
    from embnorm_cli.scorers.references.bank import Member

Record = dict[str, Any]
SCHEMA = 1


@dataclass(frozen=True)
class Outcome:
    """A record, and what goes with it but not into the JSON.

    unread : the error came from reading the file, which may not be whole yet.
    picture : the hash of its pixels, where marks must be checked against it.
    """

    record: Record
    resumed: bool = False
    preview: "Preview | None" = None
    member: "Member | None" = None
    unread: bool = False
    picture: str = ""


def new_record(name: str, part: str, status: str, **fields: Any) -> Record:
    """The fields that every record starts with, then `fields`."""
    return {"schema": SCHEMA, "input": name, "part": part or None, "status": status, **fields}


def collecting(monitor: Monitor) -> tuple[Monitor, list[str]]:
    """A monitor whose warnings go into the list, for a record to carry."""
    warnings: list[str] = []
    return replace(monitor, warn=warnings.append), warnings


def fails(result: Record, gate: float | None, min_flaw: int | None) -> bool:
    """The verdict on a stored result: above the gate, with a finding that is large enough."""
    large = not min_flaw or result["flaw_area"] >= min_flaw
    return gate is not None and result["score"] > gate and large


def one_an_image(records: Collection[Record]) -> list[Record]:
    """Where --I is a list, only the records of its first value, and without the field `I`."""
    first = next((record["I"] for record in records if "I" in record), None)
    return [
        {key: value for key, value in record.items() if key != "I"} if "I" in record else record
        for record in records
        if record.get("I", first) == first
    ]


def is_gated(record: Record) -> bool:
    """Whether the threshold is a gate's, and so the status a verdict."""
    return "settings" in record and record["settings"]["quantile"] is None
