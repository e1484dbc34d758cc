"""The `embnorm` command: its subcommands, and how any ending becomes an exit code."""

import gc
import os
import sys
from contextlib import suppress
from typing import Annotated, NoReturn

import typer

from embnorm_cli import __version__
from embnorm_cli.cli import calibrate, compare, crashes, detect, evaluate, explain, fit
from embnorm_cli.cli.console import FAILED, INTERRUPTED, warn
from embnorm_cli.cli.help import GroupedCommand, OpeningGroup
from embnorm_cli.cli.interrupts import Interrupts
from embnorm_cli.errors import explain_error

app = typer.Typer(
    cls=OpeningGroup, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
for command in (
    detect.detect,
    compare.compare,
    fit.fit,
    calibrate.calibrate,
    evaluate.evaluate,
    explain.explain,
):
    app.command(cls=GroupedCommand)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"embnorm {__version__}")
        raise typer.Exit


@app.callback(epilog="Each command has its own --help.")
def embnorm(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find what does not belong in an image, with no training data.

    Example: embnorm detect sonar.png --I 50
    """


def main() -> NoReturn:
    """Run the command line. Only a gate's finding exits with 1."""
    # Our own threads share the work. Set before numpy loads, and inherited by workers.
    for library in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[library] = "1"
    # Loading libraries makes many objects and no garbage, so collecting then wastes time.
    gc.set_threshold(200_000)
    crashes.guard()
    interrupts, failure = Interrupts(), None
    try:
        try:
            # Left to read them itself, typer expands *.png on Windows.
            arguments = None if sys.argv[1:] else ["--help"]
            code = app(args=arguments, prog_name="embnorm", standalone_mode=False)
            code = (code or 0) if sys.argv[1:] else FAILED
        finally:
            interrupts.end()
    except (KeyboardInterrupt, typer.Abort):
        code = INTERRUPTED
    except SystemExit:  # typer's answer to a closed pipe would be 1.
        code = FAILED
    except Exception as error:
        code, failure = FAILED, _describe(error)
    if interrupts.heard or code == INTERRUPTED:
        code = INTERRUPTED
        warn("interrupted")
    elif failure:
        warn(f"error: {failure}")
    try:
        sys.stdout.flush()
    except (OSError, AttributeError):
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    gc.freeze()  # Nor is a last collection worth waiting for.
    crashes.end_with(code)
    sys.exit(code)


def _describe(error: Exception) -> str:
    if not hasattr(error, "format_message"):
        return explain_error(error)
    # A usage error, whose class typer does not export.
    context = getattr(error, "ctx", None)
    command = context.command_path if context else "embnorm"
    return f"{error.format_message().rstrip('.')}. See `{command} --help`.".replace("?.", "?")
