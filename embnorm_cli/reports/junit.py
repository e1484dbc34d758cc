"""JUnit XML: a case an image, a failure for a finding, an error for a bad file."""

from collections.abc import Sequence
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from embnorm_cli.jobs.record import Record
from embnorm_cli.reports.wording import finding, relative, title
from embnorm_cli.support.text import printable


def write_junit(file: BinaryIO, records: Sequence[Record]) -> None:
    """Cases are named by their path from the current folder, so they match across machines."""
    statuses = [record["status"] for record in records]
    totals = {
        "name": "embnorm",
        "tests": str(len(records)),
        "failures": str(statuses.count("anomalous")),
        "errors": str(statuses.count("error")),
        "time": f"{sum(record.get('seconds', 0) for record in records):.3f}",
    }
    root = Element("testsuites", totals)
    suite = SubElement(root, "testsuite", totals, skipped="0")
    for record in map(relative, records):
        seconds = f"{record.get('seconds', 0):.3f}"
        case = SubElement(suite, "testcase", classname="embnorm", name=title(record), time=seconds)
        text = finding(record)
        if record["status"] == "ok":
            SubElement(case, "system-out").text = text
            continue
        tag = "error" if record["status"] == "error" else "failure"
        overlay = f"\nOverlay: {printable(record['overlay'])}" if record.get("overlay") else ""
        SubElement(case, tag, message=text, type=record["status"]).text = text + overlay
    indent(root)
    file.write(tostring(root, encoding="utf-8", xml_declaration=True) + b"\n")
