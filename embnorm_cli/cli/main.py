"""The `embnorm` command: its subcommands, and how any ending becomes an exit code."""

import gc
import glob
import os
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from embnorm_cli import __version__
from embnorm_cli.cli.commands import GroupedCommand
from embnorm_cli.cli.console import FAILED, INTERRUPTED, warn
from embnorm_cli.cli.endings import Interrupts, end_with, guard
from embnorm_cli.errors import explain_error

_COMMANDS = ("detect", "compare", "fit", "calibrate", "evaluate", "explain")
# Its shells leave * and ~ to the program. typer would expand them in every word, and [1] too.
_ON_WINDOWS = os.name == "nt"


class _Command(GroupedCommand):
    """On Windows, it expands patterns in its arguments, but never in an option's value."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        rest = super().parse_args(ctx, args)
        for one in self.params if _ON_WINDOWS else ():
            if one.param_type_name == "argument" and one.name and (typed := ctx.params[one.name]):
                if one.nargs != 1:
                    ctx.params[one.name] = [name for word in typed for name in _matches(word)]
                elif len(names := _matches(typed)) == 1:
                    ctx.params[one.name] = names[0]
        return rest


def _matches(word: Path) -> list[Path]:
    """Only * and ? are wild, as in cmd.exe. No name on Windows can hold them."""
    names = glob.glob(str(word).replace("[", "[[]"), recursive=True)  # noqa: PTH207
    return [Path(name) for name in sorted(names) or [str(word)]]


def _expanded(word: str) -> str:
    is_home = _ON_WINDOWS and word[:2] in ("~", "~/", "~\\")
    return os.path.expanduser(word) if is_home else word  # noqa: PTH111


def app_for(word: str = "") -> typer.Typer:
    """With only the command that `word` names, if it names one: the others need not load."""
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.callback(epilog="Each command has its own --help.")(embnorm)
    for name in [word] if word in _COMMANDS else _COMMANDS:
        module = import_module(f"{__package__}.{name}")
        command, epilog = getattr(module, name), getattr(module, "EPILOG", None)
        # typer's own summary would be cut to one line of the screen.
        app.command(cls=_Command, epilog=epilog, short_help=command.__doc__.split("\n")[0])(command)
    return app


def _show_version(asked: bool) -> None:
    if asked:
        print(f"embnorm {__version__}")
        raise typer.Exit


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
    guard()
    interrupts, failure = Interrupts(), None
    try:
        try:
            words = [*map(_expanded, sys.argv[1:])] or ["--help"]
            code = app_for(words[0])(args=words, prog_name="embnorm", standalone_mode=False)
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
    end_with(code)
    sys.exit(code)


def _describe(error: Exception) -> str:
    if not hasattr(error, "format_message"):
        return explain_error(error)
    # A usage error, whose class typer does not export.
    context = getattr(error, "ctx", None)
    command = context.command_path if context else "embnorm"
    return f"{error.format_message().rstrip('.')}. See `{command} --help`.".replace("?.", "?")
