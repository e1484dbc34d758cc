"""`embnorm detect`: find the inputs, run a job for each, and print the results."""

from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.detect_options import DetectOptions, Modes
from embnorm_cli.cli.options import (
    Comparing,
    LongRuns,
    Output,
    Reading,
    Reporting,
    Running,
    argument,
)
from embnorm_cli.options import Given
from embnorm_cli.settings import OPTIONS

EPILOG = (
    "A gate is a threshold on the score, set by --fail-above or --profile. An image's score is the "
    "peak of its heatmap, by default in multiples of the heatmap's median. Raising --I lowers the "
    "scores and seldom finds more, so compare scores only at one value.\n\n"
    "Exit codes: 0 done, 1 an image failed the gate, 2 error, 130 interrupted."
)
# The review page chooses among so many other images of a batch for the picture beside a finding.
_SHOWN = 4


@grouped(*OPTIONS)
def detect(
    *,
    inputs: Annotated[
        list[Path] | None, argument("INPUT...", "Images, or folders of them.")
    ] = None,
    given: Given,
    output: Output,
    modes: Modes,
    comparing: Comparing,
    reporting: Reporting,
    reading: Reading,
    running: Running,
    long_runs: LongRuns,
) -> int:
    """Write a heatmap, a mask and an overlay for each image.

    Example: embnorm detect sonar.png --I 50
    """
    options = DetectOptions(
        inputs or [], given, output, modes, comparing, reporting, reading, running, long_runs
    )

    # Loaded only now, so that --help and a wrong option get their answer at once.
    from embnorm_cli.cli.detect_setup import jobs_for, prepare, reports_for
    from embnorm_cli.cli.results import Results
    from embnorm_cli.run.choosing import after_first_pass
    from embnorm_cli.run.job import DETECT
    from embnorm_cli.run.plan import run_jobs

    with running.console() as console:
        reports = reports_for(options, console)
        if modes.live:
            from embnorm_cli.cli.live import run_live

            return run_live(options, reports, console)
        with Results(options.inputs, reports, console) as results:
            asked, scorer = prepare(options, reports, console)
            results.jobs, results.found = jobs_for(options, scorer, asked.request, reports)
            shown = _SHOWN if reporting.html else 0
            results.jobs = jobs = after_first_pass(results.jobs, asked, shown)
            with closing(run_jobs(DETECT, jobs, console.monitor, apart=reporting.any())) as done:
                for outcomes in done:
                    results.add(outcomes)
            if reports.listing.marks:
                from embnorm_cli.run.marking import looks_of

                cache = None if asked.request.wanted.outputs == () else output.out
                describe = partial(looks_of, jobs=jobs, cache=cache, monitor=console.monitor)
                reports.listing.describe = describe
        return results.code
