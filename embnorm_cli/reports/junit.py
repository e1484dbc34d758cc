"""JUnit XML: a case an image, a failure for a finding, an error for a bad file."""

import os
from collections import Counter
from collections.abc import Collection
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import finding, relative, title
from embnorm_cli.support.text import printable


def write_junit(file: BinaryIO, records: Collection[Record]) -> None:
    """Cases are named by their path from the current folder, so they match across machines.

    They are written one by one, as a live run can have any number.
    """
    statuses = Counter(record["status"] for record in records)
    totals = (
        f'name="embnorm" tests="{len(records)}" failures="{statuses["anomalous"]}" '
        f'errors="{statuses["error"]}" time="{sum(r.get("seconds", 0) for r in records):.3f}"'
    )
    file.write(b"<?xml version='1.0' encoding='utf-8'?>\n")
    file.write(f'<testsuites {totals}>\n  <testsuite {totals} skipped="0">\n'.encode())
    for record in records:
        indent(case := _case(relative(record)), level=2)
        file.write(f"    {tostring(case, encoding='unicode')}\n".encode())
    file.write(b"  </testsuite>\n</testsuites>\n")


def _case(record: Record) -> Element:
    seconds, text = f"{record.get('seconds', 0):.3f}", finding(record)
    case = Element("testcase", classname="embnorm", name=title(record), time=seconds)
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
