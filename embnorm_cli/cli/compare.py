"""`embnorm compare`. The run itself is in `compare_run`, which loads later."""

from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.compare_options import Baselines, CompareOptions, PageOutput, PageReading
from embnorm_cli.cli.detect_options import LongRuns, Reporting
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import Running, argument


@grouped(without=("quantile", "contacts", "max_contacts", "marks_files", "crs"))
def compare(
    shots: Annotated[Path, argument("SHOTS", "A folder of screenshots, or one.")],
    baselines: Baselines,
    output: PageOutput,
    reporting: Reporting,
    reading: PageReading,
    running: Running,
    long_runs: LongRuns,
) -> int:
    """Compare screenshots with their baselines. Small differences in rendering pass.

    Example: embnorm compare shots/ --baseline baseline/ --html report.html

    Files pair by their path below the two folders. Beside a baseline NAME.png, NAME.ignore.png
    marks pixels to leave out, and a folder NAME.accepted holds further pictures that pass.

    Exit codes: 0 all pass, 1 a page is changed, new or missing, 2 error, 130 interrupted.
    """
    options = CompareOptions(shots, baselines, output, reporting, reading, running, long_runs)

    from embnorm_cli.cli.compare_run import run

    return run(options)
