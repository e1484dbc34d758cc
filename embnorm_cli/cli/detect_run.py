"""`embnorm detect`, once its options are checked: plan the jobs, print results, write reports."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from embnorm_cli.batch.job import Job, Request
from embnorm_cli.batch.plan import input_places, plan_jobs
from embnorm_cli.batch.tasks import detect_task
from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.running import base_request, run_jobs
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.files.atomic import require_writable
from embnorm_cli.files.discover import Found, discover, require_any
from embnorm_cli.reports.record import Outcome, finding, new_record, printable, tally, title


def run(given: Mapping[str, Any], asked: dict[str, Any]) -> int:
    """Returns the exit code. The reports are written however the run ends."""
    outcomes: list[Outcome] = []
    jobs: list[Job] = []
    done = 0
    with Console(quiet=given["quiet"]) as console:
        reports = Reports(given, console)
        try:
            request = _request(given, asked)
            paths, stack = given["inputs"], request.settings.stack
            found = discover(paths, recursive=given["recursive"], stack=stack)
            others = [given[name] for name in ("ignore", "profile") if given[name]]
            protected = input_places(found.inputs, others)
            reports.refuse_inputs(protected)
            require_any(found, paths)
            if request.outputs != ():
                require_writable(given["out"] / "any", shown=given["out"])
            jobs = plan_jobs(found.inputs, request, given["out"], protected)
            with closing(run_jobs(detect_task, jobs, given, console)) as results:
                for result in results:
                    outcomes += result
                    done += 1
                    for outcome in result:
                        _show(outcome, console, given["as_json"])
        except (Exception, KeyboardInterrupt) as error:
            why = explain_error(error) if isinstance(error, Exception) else "interrupted"
            outcomes += [job.failure(f"not processed: {why}") for job in jobs[done:]]
            if not jobs:
                outcomes = [
                    Outcome(new_record(str(path), "", "error", error=why))
                    for path in given["inputs"]
                ]
                for outcome in outcomes:
                    _show(outcome, console, given["as_json"])
            reports.write(outcomes)
            raise
        if len(outcomes) > 1 or found.passed_over:
            console.note(_summary(outcomes, found))
        written = reports.write(outcomes)
    statuses = {outcome.record["status"] for outcome in outcomes}
    return FAILED if "error" in statuses or not written else FOUND if "anomalous" in statuses else 0


def _request(given: Mapping[str, Any], asked: dict[str, Any]) -> Request:
    request = base_request(given, asked)
    if given["profile"] is not None:
        request = _under_profile(request, given["profile"], asked)
    return replace(
        request,
        outputs=given["outputs"],
        mask_format=given["mask_format"],
        overwrite=given["overwrite"],
        resume=given["resume"],
        judge=request.settings.threshold is not None,
        thumbnails=given["html"] is not None,
    )


def _under_profile(request: Request, path: Path, asked: dict[str, Any]) -> Request:
    from embnorm_cli.batch.profile import read_profile

    try:
        profile = read_profile(path)
        settings = profile.settings_with(asked, request.ignore)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return replace(request, settings=settings, ignore=profile.ignore, scope=profile.scope)


def _show(outcome: Outcome, console: Console, as_json: bool) -> None:
    record = outcome.record
    if as_json:
        console.result(json.dumps(record, allow_nan=False))
    elif record["status"] != "error":
        shown = record["overlay"] or record["heatmap"] or record["mask"]
        where = f" -> {printable(shown)}" if shown else ""
        console.result(f"{title(record)}: {finding(record)}{where}")


def _summary(outcomes: list[Outcome], found: Found) -> str:
    text = tally([outcome.record for outcome in outcomes])
    if resumed := sum(outcome.resumed for outcome in outcomes):
        text += f"; {resumed} resumed"
    if counts := +found.passed_over:
        reasons = ", ".join(f"{count} {reason}" for reason, count in sorted(counts.items()))
        text += f"; {counts.total()} passed over ({reasons})"
    return text
