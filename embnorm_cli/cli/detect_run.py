"""`embnorm detect`, once its options are checked: plan the jobs, print results, write reports."""

import json
from contextlib import closing
from dataclasses import replace

from embnorm_cli.cli.choosing import Asked, Choice, choose, with_weights
from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.running import base_request, run_jobs
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.jobs.discover import Found, discover, require_any
from embnorm_cli.jobs.job import Job, Request, Wanted
from embnorm_cli.jobs.plan import input_places, plan_jobs
from embnorm_cli.jobs.record import Outcome, new_record
from embnorm_cli.jobs.tasks import detect_task
from embnorm_cli.reports.wording import finding, tally, title
from embnorm_cli.stored.atomic import require_writable
from embnorm_cli.support.text import printable

# The review page chooses among so many other images of a batch for the picture beside a finding.
_SHOWN = 4


def run(options: DetectOptions) -> int:
    """Returns the exit code. The reports are written however the run ends."""
    outcomes: list[Outcome] = []
    jobs: list[Job] = []
    done = 0
    with Console(quiet=options.running.quiet) as console:
        reports = Reports(options, console)
        try:
            request, (scorer, first_pass) = _prepare(options, console)
            paths, stack = options.inputs, scorer.settings.stack
            found = discover(paths, recursive=options.reading.recursive, stack=stack)
            references = discover(options.comparing.references or [], recursive=True).inputs
            protected = input_places([*found.inputs, *references], options.other_inputs())
            reports.refuse_inputs(protected)
            reports.learn(scorer, request.wanted, found)
            require_any(found, paths)
            if request.wanted.outputs != ():
                require_writable(options.output.out / "any", shown=options.output.out)
            jobs = plan_jobs(found.inputs, scorer, request, options.output.out, protected)
            jobs = list(first_pass(jobs, _SHOWN if request.wanted.previews else 0))
            results = run_jobs(
                detect_task,
                jobs,
                options.running,
                console,
                options.long_runs.scheduler,
                apart=options.reporting.any(),
            )
            with closing(results):
                for result in results:
                    outcomes += result
                    done += 1
                    reports.trim(outcomes)
                    for outcome in result:
                        _show(outcome, console, options.running.as_json)
        except (Exception, KeyboardInterrupt) as error:
            why = explain_error(error)
            outcomes += [job.failure(f"not processed: {why}") for job in jobs[done:]]
            if not jobs:
                reports.run.failure = why
                outcomes = [
                    Outcome(new_record(str(path), "", "error", error=why))
                    for path in options.inputs
                ]
                for outcome in outcomes:
                    _show(outcome, console, options.running.as_json)
            reports.write(outcomes)
            raise
        for warning in found.warnings():
            console.warning(warning)
        if len(outcomes) > 1 or found.passed_over:
            console.note(_summary(outcomes, found))
        written = reports.write(outcomes)
    statuses = {outcome.record["status"] for outcome in outcomes}
    return FAILED if "error" in statuses or not written else FOUND if "anomalous" in statuses else 0


def _prepare(options: DetectOptions, console: Console) -> tuple[Request, Choice]:
    if crs := options.reporting.crs:
        from embnorm_cli.readers.georeferencing import is_known

        if not is_known(crs):
            raise InputError(
                f"--crs {crs} is no coordinate system that GDAL knows. Check the code."
            )
    scheduler = options.long_runs.scheduler
    asked = Asked(options.comparing, options.reading, options.running, options.over, scheduler)
    request = base_request(options.comparing, options.reading, options.running)
    choice = choose(asked, request, console)
    if scheduler is None:  # A cluster's workers each have a cache of their own.
        request = with_weights(request, choice.scorer, console)
    gated = choice.scorer.settings.threshold is not None
    wanted = Wanted(
        outputs=options.output.kinds(),
        mask_format=options.output.mask_format,
        overwrite=options.output.overwrite,
        resume=options.long_runs.resume,
        contacts=options.reporting.most_contacts(gated=gated),
        crs=options.reporting.crs,
        previews=options.reporting.html is not None,
    )
    return replace(request, wanted=wanted), choice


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
    if counts := {reason: len(paths) for reason, paths in sorted(found.passed_over.items())}:
        reasons = ", ".join(f"{count} {reason}" for reason, count in counts.items())
        text += f"; {sum(counts.values())} passed over ({reasons})"
    return text
