"""`embnorm fit`: a model of clean images, to gate others against."""

from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import Comparing, Reading, Running, argument, option
from embnorm_cli.decision.gate import DEFAULT_RATE
from embnorm_cli.support.checks import require_share

CORRECTING = "Known mistakes"


@grouped(without=("profile", "references", "together", "ignore_water"))
def fit(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    *,
    rate: Annotated[
        float | None,
        option(
            "Gate", "--false-alarm-rate", "R", "Share of clean images that may fail. Default 0.05."
        ),
    ] = None,
    out: Annotated[
        Path, option("Gate", "-o --out", "FILE", "The model to write. Default model.embnorm.")
    ] = Path("model.embnorm"),
    preset: Annotated[
        str | None,
        option("Gate", "--preset", "NAME", "The method: reference-v2."),
    ] = None,
    bad: Annotated[
        list[Path] | None,
        option(
            CORRECTING,
            "--bad",
            "FLAWED",
            "Report whether the model catches these flawed images. Repeatable.",
        ),
    ] = None,
    marks: Annotated[
        list[Path] | None,
        option(
            CORRECTING,
            "--marks",
            "FILE",
            "The review page's marks. Images marked false become references, and those marked "
            "real are tried as with --bad. Repeatable.",
        ),
    ] = None,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Learn from clean parts or screens a model that passes or fails new images.

    Example: embnorm fit good/ -o bottles.embnorm

    The first run downloads a network's weights (88 MB).
    """
    if rate is not None:
        require_share("--false-alarm-rate", rate, example=DEFAULT_RATE)

    from embnorm_cli.cli.fit_run import Images, run

    images = Images(inputs, bad or [], marks or [])
    with Console(quiet=running.quiet) as console:
        run(images, rate, preset, out, comparing, reading, running, console)
    return 0
