"""`embnorm compare`: pair the screenshots with their baselines, and judge each page."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.options import (
    LongRuns,
    Output,
    Place,
    Reading,
    Reporting,
    Running,
    argument,
    option,
)
from embnorm_cli.errors import InputError
from embnorm_cli.options import Given
from embnorm_cli.settings import PICTURE_OUTPUTS, Settings

BASELINES = "Baselines"


@dataclass(frozen=True)
class Baselines:
    """What the screenshots are compared with, and whether that is to change."""

    baseline: Annotated[
        Path, option(BASELINES, "--baseline", "DIR", "The folder of baselines, or one file.")
    ]
    exact: Annotated[bool, option(BASELINES, "--exact", None, "Fail on any changed pixel.")] = False
    allow_missing: Annotated[
        bool,
        option(BASELINES, "--allow-missing", None, "Do not fail on baselines with no screenshot."),
    ] = False
    update: Annotated[
        bool, option(BASELINES, "--update", None, "Replace changed baselines, and add new ones.")
    ] = False
    prune: Annotated[
        bool, option(BASELINES, "--prune", None, "With --update: remove the unused baselines.")
    ] = False
    marks: Annotated[
        Place,
        option(BASELINES, "--marks", "FILE", "With --update: take only what the review accepted."),
    ] = None

    def __post_init__(self) -> None:
        for flag, given in (("--prune", self.prune), ("--marks", self.marks)):
            if given and not self.update:
                way_out = "Add --update, or leave it out."
                raise InputError(f"{flag} applies to an update", way_out, option=flag)
        if self.prune and self.allow_missing:
            raise InputError(
                "--prune would remove the baselines that --allow-missing keeps for other runs",
                "Prune in a run of the whole suite, without --allow-missing.",
                option="--prune",
            )


@grouped(
    "min_area",
    "max_regions",
    without=("contacts", "max_contacts", "marks_files", "crs", "recursive", "ignore"),
)
def compare(
    shots: Annotated[Path, argument("SHOTS", "A folder of screenshots, or one.")],
    given: Given,
    baselines: Baselines,
    output: Output,
    reporting: Reporting,
    reading: Reading,
    running: Running,
    long_runs: LongRuns,
) -> int:
    """Compare screenshots with their baselines. Small differences in rendering pass.

    Example: embnorm compare shots/ --baseline baseline/ --html report.html

    Files pair by their path below the two folders. Beside a baseline NAME.png, NAME.ignore.png
    marks pixels to leave out, and a folder NAME.accepted holds further pictures that pass. By
    default, only a changed page gets a heatmap, a mask and an overlay.

    Exit codes: 0 all pass, 1 a page is changed, new or missing, 2 error, 130 interrupted.
    """
    long_runs.require_fit(output, running)
    if baselines.marks and "--min-area" in given.flags:
        cause = "--min-area would hide findings from --marks"
        raise InputError(cause, "Leave it out.", option="--min-area")

    from embnorm_cli.cli.endings import require_address_space
    from embnorm_cli.cli.reporting import Reports
    from embnorm_cli.cli.results import Results
    from embnorm_cli.reports.tables import CHANGE_COLUMNS
    from embnorm_cli.run.job import Request, Wanted
    from embnorm_cli.run.plan import input_places
    from embnorm_cli.screenshots.pairs import find_pairs
    from embnorm_cli.screenshots.scorer import THRESHOLD, Baseline
    from embnorm_cli.screenshots.suite import plan_suite, run_suite
    from embnorm_cli.screenshots.update import Updater

    scorer = Baseline(Settings(threshold=THRESHOLD).updated(given.settings), exact=baselines.exact)
    wanted = Wanted(
        outputs=output.kinds(PICTURE_OUTPUTS),
        only_failures=output.outputs is None and not long_runs.resume,
        mask_format=output.mask_format,
        overwrite=output.overwrite,
        resume=long_runs.resume,
        # A preview has the hash by which marks are checked.
        previews=bool(reporting.html or baselines.marks),
    )
    request = Request(wanted, streamed=False, max_megapixels=reading.max_megapixels)
    request = replace(
        request, threads=running.threads, jobs=running.jobs, scheduler=long_runs.scheduler
    )
    root, allow_missing = baselines.baseline, baselines.allow_missing
    named = [shots, root, *filter(None, [baselines.marks])]
    with running.console() as console:
        reports = Reports(
            reporting, named, console, overwrite=output.overwrite, columns=CHANGE_COLUMNS
        )
        reports.run.gate = "--baseline"
        reports.run.threshold = THRESHOLD
        reports.run.accepting = True
        with Results([shots], reports, console) as results:
            require_address_space()
            pairs, results.found = find_pairs(shots, root, creating=baselines.update)
            others = [path for pair in pairs for path in pair.baseline_files()]
            reports.refuse_inputs(protected := input_places(results.found.inputs, others))
            reports.learn(scorer, wanted, results.found)
            updater = None
            if baselines.update:
                updater = Updater(
                    root,
                    pairs,
                    baselines.marks,
                    console.monitor,
                    prune=baselines.prune,
                    allow_missing=allow_missing,
                )
            jobs, settled = plan_suite(
                pairs, scorer, request, output.out, protected, allow_missing=allow_missing
            )
            results.jobs = jobs
            with closing(run_suite(jobs, settled, console.monitor, apart=reporting.any())) as done:
                for job, outcome in done:
                    record = updater.apply(job, outcome) if updater else outcome.record
                    results.add(
                        [replace(outcome, record=record | {"updated": record.get("updated")})]
                    )
            if updater:
                updater.finish()
        return results.code
