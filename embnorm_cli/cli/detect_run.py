"""`embnorm detect`, once its options are checked: choose the scorer, and run the jobs."""

import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

from embnorm_cli.cli.choosing import Asked, Choice, choose, with_weights
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Plan, run_all
from embnorm_cli.cli.running import base_request, run_jobs
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.audit import Audit
from embnorm_cli.jobs.discover import Found, discover, require_any
from embnorm_cli.jobs.job import Request, Wanted
from embnorm_cli.jobs.plan import input_places, plan_jobs
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.jobs.tasks import detect_task
from embnorm_cli.network.weights import weights_file
from embnorm_cli.stored.atomic import require_writable
from embnorm_cli.stored.marks import read_marks

# The review page chooses among so many other images of a batch for the picture beside a finding.
_SHOWN = 4
_REREADS = 2


def run(options: DetectOptions) -> int:
    """Returns the exit code."""
    with Console(quiet=options.running.quiet) as console:
        reports = reports_for(options, console)
        plan = partial(_plan, options, reports, console)
        return run_all(plan, options.inputs, reports, console, as_json=options.running.as_json)


def reports_for(options: DetectOptions, console: Console) -> Reports:
    """The reports, with what the options tell of the gate."""
    named, as_json = [*options.other_inputs(), *options.inputs], options.running.as_json
    model = str(options.comparing.profile) if options.comparing.profile else None
    audit = Audit(model) if options.gated else None
    overwrite = options.output.overwrite
    reports = Reports(
        options.reporting, named, console, as_json=as_json, overwrite=overwrite, audit=audit
    )
    reports.run.gate, reports.run.threshold = model, options.gate.threshold
    if options.gate.threshold is not None:
        reports.run.gate = f"--fail-above, with {model}" if model else "--fail-above"
    return reports


def _plan(options: DetectOptions, reports: Reports, console: Console) -> Plan:
    request, choice = prepare(options, reports, console)
    scorer, first_pass = choice.scorer, choice.first_pass
    paths, stack = options.inputs, scorer.settings.stack
    found = discover(paths, recursive=options.reading.recursive, stack=stack)
    if rois := options.cells.rois:
        _set_aside(rois, found, paths)
    references = discover(options.comparing.references or [], recursive=True).inputs
    protected = input_places([*found.inputs, *references], options.other_inputs())
    reports.refuse_inputs(protected)
    reports.learn(scorer, request.wanted, found)
    require_any(found, paths)
    if request.wanted.outputs != ():
        require_writable(options.output.out / "any", shown=options.output.out)
    asked = options.reporting
    tables = input_places(
        [], [*filter(None, [asked.csv, asked.regions_csv]), *(asked.contacts or ())]
    )
    jobs = plan_jobs(found.inputs, scorer, request, options.output.out, sorted(protected + tables))

    def results() -> Generator[list[Outcome], None, None]:
        jobs[:] = first_pass(jobs, _SHOWN if request.wanted.previews else 0)
        scheduler, apart = options.long_runs.scheduler, options.reporting.any()
        done = run_jobs(detect_task, jobs, options.running, console, scheduler, apart=apart)
        with closing(done):
            for outcomes in done:
                reports.listing.check(outcomes)
                yield outcomes
        if reports.listing.marks:
            from embnorm_cli.jobs.looks import looks_of

            cache = None if request.wanted.outputs == () else options.output.out
            describe = partial(looks_of, jobs=jobs, cache=cache, monitor=console.monitor)
            reports.listing.describe = describe

    return Plan(jobs, results(), found)


def _set_aside(rois: Path, found: Found, named: list[Path]) -> None:
    """The outlines may lie in the movies' folder, where they are neither an input nor a stray."""
    place = os.path.realpath(rois)
    found.inputs = [
        one for one in found.inputs if one.path in named or os.path.realpath(one.path) != place
    ]
    for reason, paths in list(found.passed_over.items()):
        paths[:] = [path for path in paths if os.path.realpath(path) != place]
        if not paths:
            del found.passed_over[reason]


def prepare(options: DetectOptions, reports: Reports, console: Console) -> tuple[Request, Choice]:
    """Choose the scorer, and say what every job is to make of its scores."""
    if crs := options.reporting.crs:
        from embnorm_cli.readers.georeferencing import is_known

        if not is_known(crs):
            raise InputError(
                f"--crs {crs} is no coordinate system that GDAL knows. Check the code."
            )
    if options.cells.rois:  # One line for a bad file, and not one for each movie.
        from embnorm_cli.readers.rois import read_outlines

        read_outlines(options.cells.rois, limit=options.reading.max_megapixels)
    scheduler = options.long_runs.scheduler
    for path in options.reporting.marks_files or ():
        reports.listing.marks = read_marks(path, reports.listing.marks)
    marked = reports.listing.marks is not None
    asked = Asked(
        options.comparing, options.reading, options.running, options.over, scheduler, marked
    )
    request = base_request(options.comparing, options.reading, options.running)
    choice = choose(asked, request, console)
    if reports.audit:
        reports.audit.model_sha256 = choice.stored
    if scheduler is None:  # A cluster's workers each have a cache of their own.
        request = with_weights(request, choice.scorer, console)
    if reports.listing.marks:  # Without them, better to fail now than after the last image.
        weights_file(request.weights, console.monitor)
    gated = choice.scorer.settings.threshold is not None
    live, only_failures = bool(options.live.flag), options.gate.keep == "anomalous"
    wanted = Wanted(
        outputs=options.outputs(),
        mask_format=options.output.mask_format,
        overwrite=options.output.overwrite,
        resume=options.long_runs.resume,
        contacts=options.reporting.most_contacts(gated=gated),
        crs=options.reporting.crs,
        previews=options.reporting.html is not None,
        marked=marked,
        only_failures=only_failures,
        keeps_rejects=live or only_failures,
        audited=gated,
        evidence=live and gated and options.output.kinds() != (),
        rereads=_REREADS if live else 0,
        index_sets=options.method.index_sets(),
        rois=options.cells.rois,
        frame_rate=options.cells.frame_rate,
    )
    return replace(request, wanted=wanted), choice
