"""`embnorm compare`: pair the screenshots with their baselines, and judge each page."""

from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli import options
from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.endings import require_address_space
from embnorm_cli.cli.options import Reading, Reporting, Running, argument, flag, option
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import Results, request_for
from embnorm_cli.errors import InputError
from embnorm_cli.options import Given
from embnorm_cli.run.plan import input_places
from embnorm_cli.settings import PICTURE_OUTPUTS, Settings

BASELINES = "Baselines"


@dataclass(frozen=True)
class Baselines:
    """What the screenshots are compared with, and whether that is to change."""

    baseline: Annotated[
        Path, option(BASELINES, "--baseline", "DIR", "The folder of baselines, or one file.")
    ]
    exact: bool = flag(BASELINES, "--exact", "Fail on any changed pixel.")
    allow_missing: bool = flag(
        BASELINES, "--allow-missing", "Do not fail on baselines with no screenshot."
    )
    update: bool = flag(BASELINES, "--update", "Replace changed baselines, and add new ones.")
    prune: bool = flag(BASELINES, "--prune", "With --update: remove the unused baselines.")
    marks: Path | None = flag(
        BASELINES, "--marks FILE", "With --update: take only what the review accepted."
    )

    def __post_init__(self) -> None:
        for name, given in (("--prune", self.prune), ("--marks", self.marks)):
            if given and not self.update:
                way_out = "Add --update, or leave it out."
                raise InputError(f"{name} applies to an update", way_out, option=name)
        if self.prune and self.allow_missing:
            raise InputError(
                "--prune would remove the baselines that --allow-missing keeps for other runs",
                "Prune in a run of the whole suite, without --allow-missing.",
                option="--prune",
            )


@dataclass(frozen=True)
class Output(options.Output):
    """A page has only the outputs of a picture."""

    known = PICTURE_OUTPUTS
    outputs: str | None = options.outputs_flag(PICTURE_OUTPUTS)


@grouped(
    "min_area",
    "max_regions",
    without=("contacts", "max_contacts", "marks_files", "crs", "recursive", "ignore"),
)
def compare(
    shots: Annotated[Path, argument("SHOTS", "A folder of screenshots, or one.")],
    given: Given,
    baselines: Baselines,
    reporting: Reporting,
    reading: Reading,
    running: Running,
    output: Output,
) -> int:
    """Compare screenshots with their baselines. Small differences in rendering pass.

    Example: embnorm compare shots/ --baseline baseline/ --html report.html

    Files pair by their path below the two folders. Beside a baseline NAME.png, NAME.ignore.png
    marks pixels to leave out, and a folder NAME.accepted holds further pictures that pass. By
    default, only a changed page gets a heatmap, a mask and an overlay.

    Exit codes: 0 all pass, 1 a page is changed, new or missing, 2 error, 130 interrupted.
    """
    if baselines.marks and "--min-area" in given.flags:
        cause = "--min-area would hide findings from --marks"
        raise InputError(cause, "Leave it out.", option="--min-area")

    from embnorm_cli.reports.tables import CHANGE_COLUMNS
    from embnorm_cli.screenshots.pairs import find_pairs
    from embnorm_cli.screenshots.scorer import THRESHOLD, Baseline
    from embnorm_cli.screenshots.suite import plan_suite, run_suite
    from embnorm_cli.screenshots.update import Updater

    scorer = Baseline(Settings(threshold=THRESHOLD).updated(given.settings), exact=baselines.exact)
    request = output.request(
        replace(request_for(reading, running), streamed=False),
        outputs=output.kinds(),
        only_failures=output.outputs is None and not output.resume,
        # A preview has the hash by which marks are checked.
        previews=bool(reporting.html or baselines.marks),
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
            pairs, found = find_pairs(shots, root, creating=baselines.update)
            others = [path for pair in pairs for path in pair.baseline_files()]
            protected = input_places(found.inputs, others)
            reports.begin(scorer, request.wanted, found, protected)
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
                    record = record | {"updated": record.get("updated")}
                    results.add([replace(outcome, record=record)])
            if updater:
                updater.finish()
        return results.code
