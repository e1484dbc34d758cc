"""From the options of `detect` to its reports, its scorer and its jobs."""

from dataclasses import replace

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import asked_by
from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import require_writable
from embnorm_cli.run.choosing import Asked, choose, with_weights
from embnorm_cli.run.discover import Found, discover, require_any, to_score
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.run.plan import input_places, plan_jobs
from embnorm_cli.scorer import Scorer

# On stdin, a file that changes while it is read gets so many more tries. Under --watch it is
# another arrival, with a turn of its own.
_REREADS = 2


def reports_for(options: DetectOptions, console: Console) -> Reports:
    """The reports, with what the options tell of the gate."""
    named, overwrite = [*options.other_inputs(), *options.inputs], options.output.overwrite
    model = str(options.comparing.profile) if options.comparing.profile else None
    audit = {"model": model, "model_sha256": None} if options.gated else None
    reports = Reports(options.reporting, named, console, overwrite=overwrite, audit=audit)
    reports.run.gate, reports.run.threshold = model, options.given.settings["threshold"]
    if reports.run.threshold is not None:
        reports.run.gate = f"--fail-above, with {model}" if model else "--fail-above"
    return reports


def prepare(options: DetectOptions, reports: Reports, console: Console) -> tuple[Asked, Scorer]:
    """Choose the scorer, and say what every job is to make of its scores."""
    reporting, listing, scheduler = options.reporting, reports.listing, options.long_runs.scheduler
    if reporting.crs:
        from embnorm_cli.files.gdal import is_known

        if not is_known(reporting.crs):
            cause = f"--crs {reporting.crs} is no coordinate system that GDAL knows"
            raise InputError(cause, "Check the code.", option="--crs")
    for path in reporting.marks_files or ():
        from embnorm_cli.files.marks import read_marks

        listing.marks = read_marks(path, listing.marks)
    asked = asked_by(options.solved, options.comparing, options.reading, options.running, console)
    scorer = choose(asked)
    if reports.audit and asked.profile:
        reports.audit["model_sha256"] = scorer.digest
    request = replace(asked.request, wanted=_wanted(options, scorer), scheduler=scheduler)
    if scorer.needs_weights and scheduler is None:  # A cluster's workers each have their own.
        request = with_weights(request, console.monitor)
    if listing.marks:  # Without them, better to fail now than after the last image.
        with_weights(request, console.monitor)
    return asked._replace(request=request), scorer


def _wanted(options: DetectOptions, scorer: Scorer) -> Wanted:
    output, reporting, modes = options.output, options.reporting, options.modes
    outputs = output.kinds(scorer.only_outputs) if scorer.only_outputs else output.kinds()
    return Wanted(
        outputs=scorer.only_outputs if outputs is None else outputs,
        mask_format=output.mask_format,
        overwrite=output.overwrite,
        resume=options.long_runs.resume,
        contacts=reporting.most_contacts(gated=options.gated),
        crs=reporting.crs,
        previews=reporting.html is not None,
        answers_first=bool(modes.live),
        marked=bool(reporting.marks_files),
        only_failures=modes.keep == "anomalous",
        keeps_rejects=bool(modes.live) or modes.keep == "anomalous",
        audited=options.gated,
        evidence=bool(modes.live) and options.gated and outputs != (),
        rereads=_REREADS if modes.stdin else 0,
        index_sets=options.index_sets,
    )


def protect_inputs(
    options: DetectOptions, scorer: Scorer, request: Request, found: Found, reports: Reports
) -> list[str]:
    """Tell the reports of the run, and return the places of all that it reads."""
    references = discover(options.comparing.references or [], recursive=True).inputs
    protected = input_places([*found.inputs, *references], options.other_inputs())
    reports.refuse_inputs(protected)
    reports.learn(scorer, request.wanted, found)
    if request.wanted.outputs != () and (found.inputs or options.modes.live):
        require_writable(options.output.out / "any", shown=options.output.out)
    return protected


def jobs_for(
    options: DetectOptions, scorer: Scorer, request: Request, reports: Reports
) -> tuple[list[Job], Found]:
    """A job for each image among the inputs, and what else was found there."""
    paths, asked = options.inputs, options.reporting
    found = to_score(paths, recursive=options.reading.recursive, stack=scorer.settings.stack)
    for path in options.setting_files():
        found.set_aside(path, paths)
    protected = protect_inputs(options, scorer, request, found, reports)
    if options.gated or not found.outputs:
        require_any(found, paths)
    tables = [*filter(None, [asked.csv, asked.regions_csv]), *(asked.contacts or ())]
    protected = sorted(protected + input_places([], tables))
    return plan_jobs(found.inputs, scorer, request, options.output.out, protected), found
