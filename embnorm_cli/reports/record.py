"""The one record of a result, from which every report is made, and that of a whole run."""

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from embnorm_cli.errors import explain_error
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.reports.previews import Preview

Record = dict[str, Any]
SCHEMA = 1
# What a gate of `detect` adds.
AUDIT_FIELDS = ("time", "sha256", "model", "model_sha256", "evidence")


@dataclass(frozen=True)
class Outcome:
    """A record, and what goes with it but not into the JSON.

    unread : the error came from reading the file, which may not be whole yet.
    picture : the hash of its pixels, where marks must be checked against it.
    """

    record: Record
    resumed: bool = False
    preview: "Preview | None" = None
    unread: bool = False
    picture: str = ""


def new_record(name: str, part: str, status: str, **fields: Any) -> Record:
    """The fields that every record starts with, then `fields`."""
    return {"schema": SCHEMA, "input": name, "part": part or None, "status": status, **fields}


def output_fields(kind: str) -> list[str]:
    """The fields for the paths of outputs, which a record of this kind has even if null."""
    return [*OUTPUTS, "traces_figure", *["cells"] * (kind == "movie")]


def failure(name: object, error: BaseException, part: str = "") -> Outcome:
    """The outcome of an input that met this error."""
    return Outcome(new_record(str(name), part, "error", error=explain_error(error)))


def unprocessed(failed: Outcome) -> Outcome:
    """The failure, as that of an image which the run did not reach: it has no fault."""
    why = failed.record["error"]
    return Outcome(failed.record | {"error": f"not processed: {why}", "unprocessed": why})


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
    kept = (record for record in records if record.get("I", first) == first)
    return [{key: one[key] for key in one if key != "I"} if "I" in one else one for one in kept]


def is_gated(record: Record) -> bool:
    """Whether the threshold is a gate's, and so the status a verdict."""
    return "settings" in record and record["settings"]["quantile"] is None


@dataclass
class Run:
    """Filled in as the run goes, so that a run which fails early still tells what it can.

    gate : where the threshold comes from, or None without one.
    references : the scores of the clean images that set it.
    contacts : the run's list, in the order of their `rank`.
    min_flaw : the area under which a finding passes.
    live : names a live run, whose page is rewritten and may drop an image that has a mark.
    unlisted : how many images of each state a long live run leaves off the page.
    failure : why the run did not start.
    accepting : whether a mark of `false` lets a change into the baselines, and so reads Accept.
    """

    command: str
    gate: str | None = None
    threshold: float | None = None
    references: list[float] = field(default_factory=list)
    passed_over: dict[str, list[str]] = field(default_factory=dict)
    contacts: list[Record] = field(default_factory=list)
    failure: str | None = None
    accepting: bool = False
    min_flaw: int | None = None
    live: str = ""
    unlisted: Counter[str] = field(default_factory=Counter)
