"""The reports that a `detect` run was asked for."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from embnorm_cli.cli.console import Console
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.files.atomic import require_replaceable, write_files
from embnorm_cli.reports.record import Outcome, Record


class Reports:
    """Checks the report paths before the run, and writes the reports after it."""

    def __init__(self, given: Mapping[str, Any], console: Console) -> None:
        self._given, self._console = given, console
        forms = ("csv", "regions_csv", "junit", "html")
        self._paths: dict[str, Path] = {form: given[form] for form in forms if given[form]}
        taken = [os.path.realpath(given[name]) for name in ("ignore", "profile") if given[name]]
        taken += map(os.path.realpath, given["inputs"])
        for path in self._paths.values():
            require_replaceable(path, taken)
            taken.append(os.path.realpath(path))

    def refuse_inputs(self, inputs: list[str]) -> None:
        """Refuse a report that would land on a file found in a folder, and then write none."""
        paths, self._paths = self._paths, {}
        for path in paths.values():
            require_replaceable(path, inputs)
        self._paths = paths

    def write(self, outcomes: Sequence[Outcome]) -> bool:
        """Whether all were written. One that fails does not stop the others."""
        written = True
        for form in [*self._paths, *(["github"] if self._given["github"] else [])]:
            try:
                if form == "github":
                    self._tell_github([outcome.record for outcome in outcomes])
                else:
                    write_files({self._paths[form]: _render(form, outcomes)})
            except Exception as error:
                self._console.error(explain_error(error))
                written = False
        return written

    def _tell_github(self, records: list[Record]) -> None:
        from embnorm_cli.reports.github import annotations, step_summary

        # The runner reads both streams, and with --json stdout holds JSON alone.
        for line in annotations(records):
            self._console.raw(line, to_stderr=self._given["as_json"])
        if path := os.getenv("GITHUB_STEP_SUMMARY"):
            try:
                with Path(path).open("a", encoding="utf-8") as file:
                    file.write(step_summary(records))
            except OSError as error:
                raise InputError(
                    f"cannot write {path} ({error.strerror}). Check GITHUB_STEP_SUMMARY."
                ) from None


def _render(form: str, outcomes: Sequence[Outcome]) -> bytes:
    from embnorm_cli.reports import junit, tables

    if form == "html":
        from embnorm_cli.reports.html import html_page

        return html_page(outcomes)
    makers = {"csv": tables.images_csv, "regions_csv": tables.regions_csv, "junit": junit.junit_xml}
    return makers[form]([outcome.record for outcome in outcomes])
