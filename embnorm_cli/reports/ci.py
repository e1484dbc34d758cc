"""Reports for CI: JUnit XML, and the annotations and the step summary of GitHub Actions."""

import heapq
import os
import re
from collections import Counter
from collections.abc import Collection
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import finding, relative, tally, title, worst_first
from embnorm_cli.support.text import printable

# A summary over 1 MiB is dropped.
_SUMMARY_ROWS = 200


def write_junit(file: BinaryIO, records: Collection[Record]) -> None:
    """Cases are named by their path from the current folder, so they match across machines.

    They are written one by one, as a live run can have any number.
    """
    statuses = Counter(map(_status, records))
    totals = (
        f'name="embnorm" tests="{len(records)}" failures="{statuses["anomalous"]}" '
        f'errors="{statuses["error"]}" time="{sum(r.get("seconds", 0) for r in records):.3f}"'
    )
    file.write(b"<?xml version='1.0' encoding='utf-8'?>\n")
    file.write(f"<testsuites {totals}>\n".encode())
    file.write(f'  <testsuite {totals} skipped="{statuses["skipped"]}">\n'.encode())
    for record in records:
        indent(case := _case(relative(record)), level=2)
        file.write(f"    {tostring(case, encoding='unicode')}\n".encode())
    file.write(b"  </testsuite>\n</testsuites>\n")


def _status(record: Record) -> str:
    """A page that may be missing does not fail, but it was not looked at either."""
    status: str = record["status"]
    return "skipped" if status == "ok" and record.get("change") == "missing" else status


def _case(record: Record) -> Element:
    seconds, text = f"{record.get('seconds', 0):.3f}", finding(record)
    case = Element("testcase", classname="embnorm", name=title(record), time=seconds)
    if _status(record) == "skipped":
        SubElement(case, "skipped", message=text)
        return case
    if record["status"] == "ok":
        # A name in the text must not pass for an attachment.
        SubElement(case, "system-out").text = text.replace("[[", "[\\x5b")
        return case
    tag = "error" if record["status"] == "error" else "failure"
    files = "".join(
        f"\n{name.title()}: {printable(record[name])}"
        for name in ("overlay", "evidence")
        if record.get(name)
    )
    SubElement(case, tag, message=text, type=record["status"]).text = text + files
    if record.get("overlay"):
        # GitLab shows the picture that this names, by its path from the project's folder.
        path = relative({"input": record["overlay"]}, os.getenv("CI_PROJECT_DIR"))["input"]
        if path == printable(path) and "]]" not in path and "[[" not in path:
            SubElement(case, "system-out").text = f"[[ATTACHMENT|{path}]]"
    return case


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
    lines += [f"| {_text(title(r))} | {_status(r)} | {_text(finding(r))} |" for r in shown]
    if len(records) > len(shown):
        lines += ["", f"The {len(records) - len(shown)} with the lowest scores are not listed."]
    return "\n".join(lines) + "\n\n"


def _data(text: str) -> str:
    one_line = text.replace("%", "%25").replace("\r", "%0D").replace("\n", "%0A")
    return printable(one_line).replace("##[", "#\\u0023[")


def _property(text: str) -> str:
    return _data(text).replace(":", "%3A").replace(",", "%2C")


def _text(text: str) -> str:
    """Markdown and HTML signs as character references, which are always plain text."""
    return re.sub(
        r"[\\`*\[\]<>&|~$@#:]|(?<![^\W_])_|_(?![^\W_])", lambda m: f"&#{ord(m[0])};", text
    )
