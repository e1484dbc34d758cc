"""GitHub Actions: annotations, and a step summary in Markdown."""

import heapq
import os
import re
from collections.abc import Collection

from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import finding, relative, tally, title, worst_first
from embnorm_cli.support.text import printable

# A summary over 1 MiB is dropped.
_SUMMARY_ROWS = 200


def annotations(records: Collection[Record]) -> list[str]:
    """A command for each error and finding. GitHub shows only the first few, so worst first."""
    lines = [(worst_first(one), _annotation(one)) for one in records if one["status"] != "ok"]
    return [line for _, line in sorted(lines, key=lambda pair: pair[0])]


def _annotation(record: Record) -> str:
    heading = "anomaly" if record["status"] == "anomalous" else "not processed"
    change = record.get("change")
    heading = f"{change} page" if change else heading
    # A missing page has no file but its baseline.
    file = {**record, "input": record["baseline"]} if change == "missing" else record
    file, record = (relative(one, os.getenv("GITHUB_WORKSPACE")) for one in (file, record))
    return (
        f"::error file={_property(file['input'])},title=embnorm {heading}"
        f"::{_data(title(record))}: {_data(finding(record))}"
    )


def step_summary(records: Collection[Record]) -> str:
    """A table of the worst images."""
    shown = heapq.nsmallest(_SUMMARY_ROWS, map(relative, records), key=worst_first)
    lines = [f"### embnorm: {tally(records)}", "", "| image | status | result |", "|---|---|---|"]
    lines += [f"| {_text(title(r))} | {r['status']} | {_text(finding(r))} |" for r in shown]
    if len(records) > len(shown):
        lines += ["", f"The {len(records) - len(shown)} with the lowest scores are not listed."]
    return "\n".join(lines) + "\n\n"


def _data(text: str) -> str:
    lines = re.split("([\r\n])", text.replace("%", "%25"))
    return "".join(
        {"\r": "%0D", "\n": "%0A"}.get(line) or printable(line) for line in lines
    ).replace("##[", "#\\u0023[")


def _property(text: str) -> str:
    return _data(text).replace(":", "%3A").replace(",", "%2C")


def _text(text: str) -> str:
    """Markdown and HTML signs as character references, which are always plain text."""
    return re.sub(
        r"[\\`*\[\]<>&|~$@#:]|(?<![^\W_])_|_(?![^\W_])", lambda m: f"&#{ord(m[0])};", text
    )
