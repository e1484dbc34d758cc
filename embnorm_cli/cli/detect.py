"""`embnorm detect`. The run itself is in `detect_run` or `live_run`, which load later."""

from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.detect_options import (
    Cells,
    DetectMethod,
    DetectOptions,
    Gate,
    Live,
    LongRuns,
    Output,
    Reporting,
)
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import Comparing, Reading, Running, argument


@grouped()
def detect(
    *,
    inputs: Annotated[
        list[Path] | None,
        argument("INPUT...", "Images, or folders of them. Optional with --stdin."),
    ] = None,
    method: DetectMethod,
    output: Output,
    cells: Cells,
    gate: Gate,
    live: Live,
    comparing: Comparing,
    reporting: Reporting,
    reading: Reading,
    running: Running,
    long_runs: LongRuns,
) -> int:
    """Write a heatmap, a mask and an overlay for each image, and traces for a movie's cells.

    Example: embnorm detect sonar.png --I 50

    An image's score is the peak of its heatmap, by default in multiples of the heatmap's median.
    A gate is a threshold on that score, set by --fail-above or --profile: an image above it
    fails. Without a gate there is no verdict.

    Exit codes: 0 done, 1 an image failed the gate, 2 error, 130 interrupted.
    """
    options = DetectOptions(
        inputs or [],
        method,
        output,
        gate,
        comparing,
        reporting,
        reading,
        running,
        long_runs,
        live,
        cells,
    )

    if live.flag:
        from embnorm_cli.cli.live_run import run_live

        return run_live(options)

    from embnorm_cli.cli.detect_run import run

    return run(options)
