"""`embnorm compare`, once its options are checked: pair the files, and run the jobs."""

from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

from embnorm_cli.cli.compare_options import CompareOptions
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.crashes import require_address_space
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Plan, run_all
from embnorm_cli.cli.running import run_jobs
from embnorm_cli.cli.updating import Updater
from embnorm_cli.jobs.job import Job, Request, Wanted
from embnorm_cli.jobs.pairs import find_pairs
from embnorm_cli.jobs.plan import input_places
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.jobs.suite import plan_suite, remove_other_comparisons
from embnorm_cli.jobs.tasks import compare_task
from embnorm_cli.scorers.baseline.scorer import THRESHOLD, Baseline
from embnorm_cli.settings import Settings
from embnorm_cli.stored.atomic import require_writable


def run(options: CompareOptions) -> int:
    """Returns the exit code."""
    baselines, as_json = options.baselines, options.running.as_json
    named = [options.shots, baselines.baseline, *filter(None, [baselines.marks])]
    with Console(quiet=options.running.quiet) as console:
        reports = Reports(
            options.reporting,
            named,
            console,
            as_json=as_json,
            overwrite=options.output.overwrite,
            changes=True,
        )
        reports.run.gate, reports.run.threshold = "--baseline", THRESHOLD
        reports.run.accepting = True
        plan = partial(_plan, options, reports, console)
        return run_all(plan, [options.shots], reports, console, as_json=as_json)


def _plan(options: CompareOptions, reports: Reports, console: Console) -> Plan:
    require_address_space()
    baselines, output, request = options.baselines, options.output, _request(options)
    scorer = Baseline(output.over(Settings(threshold=THRESHOLD)), exact=baselines.exact)
    pairs, found = find_pairs(options.shots, baselines.baseline, creating=baselines.update)
    others = [path for pair in pairs for path in pair.baseline_files()]
    protected = input_places(found.inputs, others)
    reports.refuse_inputs(protected)
    reports.learn(scorer, request.wanted, found)
    updater = Updater(baselines, pairs, console)
    jobs, settled = plan_suite(pairs, scorer, request, output.out, protected)
    open_pairs = (pair for pair, outcome in zip(pairs, settled, strict=True) if outcome is None)
    if request.wanted.outputs != () and any(not (p.is_new or p.is_missing) for p in open_pairs):
        require_writable(output.out / "any", shown=output.out)
    return Plan(jobs, _results(jobs, settled, updater, options, console), found)


def _request(options: CompareOptions) -> Request:
    output, resume = options.output, options.long_runs.resume
    wanted = Wanted(
        outputs=output.kinds(),
        only_failures=output.outputs is None and not resume,
        mask_format=output.mask_format,
        overwrite=output.overwrite,
        resume=resume,
        # A preview has the hash by which marks are checked.
        previews=bool(options.reporting.html or options.baselines.marks),
    )
    limit, threads = options.reading.max_megapixels, options.running.threads
    return Request(wanted, streamed=False, max_megapixels=limit, threads=threads)


def _results(
    jobs: Sequence[Job],
    settled: Sequence[Outcome | None],
    updater: Updater,
    options: CompareOptions,
    console: Console,
) -> Generator[list[Outcome], None, None]:
    """Each page's outcome in turn. Only those that are not settled go to a worker."""
    judged = run_jobs(
        compare_task,
        [job for job, outcome in zip(jobs, settled, strict=True) if outcome is None],
        options.running,
        console,
        options.long_runs.scheduler,
        apart=options.reporting.any(),
    )
    with closing(judged):
        for job, known in zip(jobs, settled, strict=True):
            (outcome,) = [known] if known else next(judged)
            remove_other_comparisons(job, outcome.record, console.monitor.about(job.source.path))
            yield [replace(outcome, record=updater.apply(job, outcome))]
    updater.finish()
