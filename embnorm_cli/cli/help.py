"""Plain `--help` with options in groups. typer's own groups need rich, which loads slowly."""

from collections import Counter
from typing import Any

from typer.core import TyperCommand, TyperGroup

from embnorm_cli.cli.options import METHOD
from embnorm_cli.errors import InputError
from embnorm_cli.presets import RECIPE_NAMES, SUMMARIES

_PLACES = ("FILE", "DIR", "MASK_IMAGE")


class GroupedCommand(TyperCommand):
    """Lists each parameter under the heading in its `rich_help_panel`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a second file for an option that takes one. typer would drop the first."""
        *_, given = self.make_parser(ctx).parse_args(args=list(args))
        for one, count in Counter(given).items():
            # A wrapper script may well override where the outputs go.
            if count > 1 and one.metavar in _PLACES and not one.multiple and "-o" not in one.opts:
                raise InputError(f"{one.opts[0]} takes one file, and is given {count}. Keep one.")
        return super().parse_args(ctx, args)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = (one for one in self.params if one.param_type_name == "argument")
        return ["[OPTIONS]", *(one.metavar or "" for one in arguments)]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                plain = "Arguments" if parameter.param_type_name == "argument" else "Other"
                heading = getattr(parameter, "rich_help_panel", None) or plain
                name = parameter.metavar or "" if plain == "Arguments" else record[0]
                groups.setdefault(heading, []).append((name, record[1]))
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records, col_max=24)
            if heading == METHOD and any(name.startswith("--preset") for name, _ in records):
                with formatter.section("Presets"):
                    formatter.write_dl(self._presets())

    def _presets(self) -> list[tuple[str, str]]:
        """Less the recipes of a comparison that this command does not offer."""
        flags = {flag for one in self.params for flag in one.opts}
        absent = {name for flag, name in RECIPE_NAMES.items() if flag not in flags}
        return [(name, line) for name, line in SUMMARIES.items() if name not in absent]


class OpeningGroup(TyperGroup):
    """Lists each command with its whole first sentence."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(
                [(name, (one.help or "").splitlines()[0]) for name, one in self.commands.items()]
            )
