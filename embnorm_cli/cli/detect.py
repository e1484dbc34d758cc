"""`embnorm detect`: find the inputs, run a job for each, and print the results."""

from contextlib import closing
from functools import partial
from pathlib import Path

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Results, asked_by
from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import require_writable
from embnorm_cli.run.choosing import Asked, after_first_pass, choose, with_weights
from embnorm_cli.run.discover import Found, discover, require_any, to_score
from embnorm_cli.run.job import DETECT, Job
from embnorm_cli.run.plan import input_places, plan_jobs, run_jobs
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import OPTIONS

EPILOG = (
    "An image's score is the peak of its heatmap, by default in multiples of the heatmap's median. "
    "Raising --I lowers the scores and seldom finds more, so compare scores only at one value.\n\n"
    "Exit codes: 0 done, 1 an image failed the gate, 2 error, 130 interrupted."
)
# The review page chooses among so many other images of a batch for the picture beside a finding.
_SHOWN = 4
# On stdin, a file that changes while it is read gets so many more tries. Under --watch it is
# another arrival, with a turn of its own.
_REREADS = 2


@grouped(*OPTIONS)
def detect(options: DetectOptions) -> int:
    """Write a heatmap, a mask and an overlay for each image.

    A gate is a threshold on the score, set by --fail-above or --profile.
    Example: embnorm detect sonar.png --I 50
    """
    with options.running.console() as console:
        reports = _reports_for(options, console)
        if options.live:
            from embnorm_cli.cli.live import Line

            source = options.inputs if options.watch else [Path("stdin")]
            with Line(source, reports, console) as line:
                asked, scorer = prepare(options, reports, console)
                _protect_inputs(options, scorer, asked, Found(), reports)
                line.follow(options, scorer, asked.request)
            return line.code
        with Results(options.inputs, reports, console) as results:
            asked, scorer = prepare(options, reports, console)
            results.jobs = _jobs_for(options, scorer, asked, reports)
            shown = _SHOWN if reports.asked.html else 0
            results.jobs = jobs = after_first_pass(results.jobs, asked, shown)
            with closing(run_jobs(DETECT, jobs, asked.monitor, apart=reports.asked.any())) as done:
                for outcomes in done:
                    results.add(outcomes)
            if reports.marks:
                from embnorm_cli.run.marking import looks_of

                cache = None if asked.request.wanted.outputs == () else options.output.out
                reports.describe = partial(looks_of, jobs=jobs, cache=cache, monitor=asked.monitor)
        return results.code


def _reports_for(options: DetectOptions, console: Console) -> Reports:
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
    reporting, output = options.reporting, options.output
    if reporting.crs:
        from embnorm_cli.files.gdal import is_known

        if not is_known(reporting.crs):
            cause = f"--crs {reporting.crs} is no coordinate system that GDAL knows"
            raise InputError(cause, "Check the code.", option="--crs")
    for path in reporting.marks_files or ():
        from embnorm_cli.files.marks import read_marks

        reports.marks = read_marks(path, reports.marks)
    asked = asked_by(options.solved, options.comparing, options.reading, options.running, console)
    scorer = choose(asked)
    if reports.audit and asked.profile:
        reports.audit["model_sha256"] = scorer.digest
    outputs = output.kinds(scorer.only_outputs)
    with_weights(asked, bool(reports.marks))  # Better to fail now than after the last image.
    request = output.request(
        # A cluster's workers each have their own weights.
        with_weights(asked, scorer.needs_weights and not output.scheduler),
        outputs=scorer.only_outputs if outputs is None else outputs,
        contacts=reporting.most_contacts(gated=options.gated),
        crs=reporting.crs,
        previews=reporting.html is not None,
        answers_first=options.live,
        marked=bool(reporting.marks_files),
        only_failures=options.keep == "anomalous",
        keeps_rejects=options.live or options.keep == "anomalous",
        audited=options.gated,
        evidence=options.live and options.gated and outputs != (),
        rereads=_REREADS if options.stdin else 0,
        index_sets=options.index_sets,
    )
    return asked._replace(request=request), scorer


def _protect_inputs(
    options: DetectOptions, scorer: Scorer, asked: Asked, found: Found, reports: Reports
) -> list[str]:
    """Tell the reports of the run, and return the places of all that it reads."""
    references = discover(asked.references, recursive=True).inputs
    protected = input_places([*found.inputs, *references], options.other_inputs())
    reports.begin(scorer, asked.request.wanted, found, protected)
    if asked.request.wanted.outputs != () and (found.inputs or options.live):
        require_writable(options.output.out / "any", shown=options.output.out)
    return protected


def _jobs_for(options: DetectOptions, scorer: Scorer, asked: Asked, reports: Reports) -> list[Job]:
    paths = options.inputs
    found = to_score(paths, recursive=asked.recursive, stack=scorer.settings.stack)
    for path in options.setting_files():
        found.set_aside(path, paths)
    protected = _protect_inputs(options, scorer, asked, found, reports)
    if options.gated or not found.outputs:
        require_any(found, paths)
    protected = sorted(protected + input_places([], reports.paths))
    return plan_jobs(found.inputs, scorer, asked.request, options.output.out, protected)
