"""What typer lacks for our commands: options in typed groups, and a quick `--help` by group."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import fields, is_dataclass
from functools import wraps
from inspect import Parameter, Signature, signature
from itertools import starmap
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from embnorm_cli.cli.options import COMPARING, REPORTS, RUNNING, option
from embnorm_cli.errors import InputError
from embnorm_cli.options import GATE, METHOD, OUTPUT, READING, Given, Option
from embnorm_cli.settings import OPTIONS, PRESET_NAMES
from embnorm_cli.subjects import CELLS

Command = Callable[..., int]
_BY_NAME = Parameter.KEYWORD_ONLY
_PLACES = ("FILE", "DIR", "MASK_IMAGE")
# What a newcomer needs of `detect`, on its first screen.
_MAIN, _MAIN_FLAGS = "Main options", ("--I", "--quantile", "-o", "--fail-above", "--html")
# The headings that follow a command's own, in this order.
_SHARED = (OUTPUT, GATE, COMPARING, REPORTS, METHOD, READING, CELLS, RUNNING, "Other")


def grouped(*settings: str, without: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give typer the flat signature that it wants, less the options named in `without`.

    A parameter that is a dataclass stands for its fields. The parameter `given` stands for the
    `settings`, which are names of settings or of whole groups.
    """
    taken = {
        name: one
        for name, one in OPTIONS.items()
        if {name, one.group} & {*settings} and name not in without
    }

    def flatten(command: Command) -> Command:
        flat = [Parameter("context", _BY_NAME, annotation=typer.Context)]
        flat += starmap(_setting, taken.items())
        flat += [one for one in _flat(command) if one.name not in without]

        @wraps(command)
        def call(context: typer.Context, **values: Any) -> int:
            typed = {name: values.pop(name) for name in taken}
            # A switch that is off and a list that is empty were not given.
            typed = {name: one for name, one in typed.items() if one is not False and one != []}
            values["given"] = Given(typed, context.meta["flags"])
            return command(**_arguments(command, values))

        by_name = [one.replace(kind=_BY_NAME) for one in flat]
        call.__signature__ = Signature(by_name)  # type: ignore[attr-defined]
        call.__annotations__ = {one.name: one.annotation for one in flat}
        return call

    return flatten


def _flat(taker: Any) -> Iterator[Parameter]:
    flags = {one.name: one.metadata for one in fields(taker)} if is_dataclass(taker) else {}
    for name, parameter in signature(taker).parameters.items():
        if is_dataclass(parameter.annotation):
            yield from _flat(parameter.annotation)
        elif flags.get(name):
            info = flags[name]["option"]
            yield parameter.replace(annotation=Annotated[parameter.annotation, info])
        elif name != "given":
            yield parameter


def _arguments(taker: Any, values: dict[str, Any]) -> dict[str, Any]:
    """For a command or a group, from the values of its `_flat` parameters."""
    arguments = {}
    for name, parameter in signature(taker).parameters.items():
        if isinstance(group := parameter.annotation, type) and is_dataclass(group):
            arguments[name] = group(**_arguments(group, values))
        elif name in values:
            arguments[name] = values[name]
    return arguments


def _setting(name: str, one: Option) -> Parameter:
    kind, default = (bool, False) if one.given_as is bool else (one.given_as | None, None)
    info = option(one.group, one.flag, one.metavar, one.help)
    return Parameter(name, _BY_NAME, default=default, annotation=Annotated[kind, info])


class GroupedCommand(TyperCommand):
    """Lists each parameter under the heading in its `rich_help_panel`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a second file for an option that takes one. typer would drop the first."""
        *_, given = self.make_parser(ctx).parse_args(args=list(args))
        for one, count in Counter(given).items():
            # A wrapper script may well override where the outputs go.
            if count > 1 and one.metavar in _PLACES and not one.multiple and "-o" not in one.opts:
                cause = f"{one.opts[0]} takes one file, and is given {count}"
                raise InputError(cause, "Keep one.", option=one.opts[0])
        ctx.meta["flags"] = frozenset(one.opts[0] for one in given)
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.params if one.param_type_name == "argument")
        return ["[OPTIONS]", *(one.metavar or "" for one in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        leading = _MAIN_FLAGS if self.name == "detect" else ()
        records = {one.opts[0]: (one, one.get_help_record(ctx)) for one in self.get_params(ctx)}
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], _MAIN: []}
        for flag in dict.fromkeys([*leading, *records]):
            one, record = records[flag]
            name, text = record or (flag, "")
            if one.param_type_name == "argument":
                groups["Arguments"].append((one.metavar or "", text))
            else:
                heading = _MAIN if flag in leading else getattr(one, "rich_help_panel", None)
                groups.setdefault(heading or "Other", []).append((name, text))
        own = [heading for heading in groups if heading not in _SHARED]
        for heading in filter(groups.get, [*own, *_SHARED]):
            with formatter.section(heading):
                formatter.write_dl(groups[heading], col_max=24)
            if heading == METHOD:
                with formatter.section("Presets"):
                    formatter.write_dl(_presets(records))


def _presets(flags: Collection[str]) -> list[tuple[str, str]]:
    """Those that a command can use. `fit` has no graph, and uses those of --reference."""
    usable = {None, *flags} if "--I" in flags else {"--reference"}
    return [(n, one.line) for n, one in PRESET_NAMES.items() if one.line and one.flag in usable]
