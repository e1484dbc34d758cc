"""`embnorm detect`: find the inputs, run a job for each, and print the results."""

from contextlib import closing
from functools import partial

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.detect_options import DetectOptions
from embnorm_cli.settings import OPTIONS

EPILOG = (
    "An image's score is the peak of its heatmap, by default in multiples of the heatmap's median. "
    "Raising --I lowers the scores and seldom finds more, so compare scores only at one value.\n\n"
    "Exit codes: 0 done, 1 an image failed the gate, 2 error, 130 interrupted."
)
# The review page chooses among so many other images of a batch for the picture beside a finding.
_SHOWN = 4


@grouped(*OPTIONS)
def detect(options: DetectOptions) -> int:
    """Write a heatmap, a mask and an overlay for each image.

    A gate is a threshold on the score, set by --fail-above or --profile.
    Example: embnorm detect sonar.png --I 50
    """
    # Loaded only now, so that --help and a wrong option get their answer at once.
    from embnorm_cli.cli.detect_setup import jobs_for, prepare, reports_for
    from embnorm_cli.cli.results import Results
    from embnorm_cli.run.choosing import after_first_pass
    from embnorm_cli.run.job import DETECT
    from embnorm_cli.run.plan import run_jobs

    reporting = options.reporting
    with options.running.console() as console:
        reports = reports_for(options, console)
        if options.modes.live:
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

                cache = None if asked.request.wanted.outputs == () else options.output.out
                describe = partial(looks_of, jobs=jobs, cache=cache, monitor=console.monitor)
                reports.listing.describe = describe
        return results.code
