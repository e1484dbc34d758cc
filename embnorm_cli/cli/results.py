"""The run of `detect` and of `compare`: print each result as it comes, then write the reports."""

import json
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.errors import explain_error
from embnorm_cli.jobs.discover import Found
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.record import Outcome, new_record, one_an_image
from embnorm_cli.reports.wording import NOT_PROCESSED, finding, tally, title
from embnorm_cli.support.text import printable


class Plan(NamedTuple):
    """The jobs, the outcomes of each in turn, and the files among which they were found."""

    jobs: Sequence[Job]
    results: Generator[list[Outcome], None, None]
    found: Found


def run_all(
    plan: Callable[[], Plan],
    inputs: Sequence[Path],
    reports: Reports,
    console: Console,
    *,
    as_json: bool,
) -> int:
    """Returns the exit code. The reports are written however the run ends."""
    outcomes: list[Outcome] = []
    jobs: Sequence[Job] = ()
    done = 0
    try:
        jobs, results, found = plan()
        with closing(results):
            for result in results:
                outcomes += reports.sign(result)
                done += 1
                reports.trim(outcomes)
                for outcome in result:
                    show(outcome, console, as_json)
                for picture in dict.fromkeys(one.record.get("side_by_side") for one in result):
                    if picture:
                        console.note(f"side by side -> {picture}")
    except (Exception, KeyboardInterrupt) as error:
        why = explain_error(error)
        outcomes += reports.sign([job.failure(NOT_PROCESSED + why) for job in jobs[done:]])
        if not jobs:
            reports.run.failure = why
            outcomes = [Outcome(new_record(str(path), "", "error", error=why)) for path in inputs]
            for outcome in reports.sign(outcomes):
                show(outcome, console, as_json)
        reports.write(outcomes)
        raise
    for warning in found.warnings():
        console.warning(warning)
    if len(one_an_image([one.record for one in outcomes])) > 1 or found.passed_over:
        console.note(_summary(outcomes, found))
    written = reports.write(outcomes)
    # A page whose baseline was updated no longer differs from it.
    statuses = {one.record["status"] for one in outcomes if not one.record.get("updated")}
    return FAILED if "error" in statuses or not written else FOUND if "anomalous" in statuses else 0


def show(outcome: Outcome, console: Console, as_json: bool) -> None:
    """The result on stdout. An error is there only as JSON."""
    record = outcome.record
    if as_json:
        console.result(json.dumps(record, allow_nan=False))
    elif record["status"] != "error":
        shown = record["overlay"] or record["heatmap"] or record["mask"]
        where = f" -> {printable(shown)}" if shown else ""
        console.result(f"{title(record)}: {finding(record)}{where}")


def _summary(outcomes: list[Outcome], found: Found) -> str:
    text = tally([outcome.record for outcome in outcomes])
    if resumed := len(one_an_image([one.record for one in outcomes if one.resumed])):
        text += f"; {resumed} resumed"
    if counts := {reason: len(paths) for reason, paths in sorted(found.passed_over.items())}:
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        text += f"; {sum(counts.values())} passed over ({reasons})"
    return text
