"""Recognise an earlier report by its content, since only that may be replaced."""

import csv
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from embnorm_cli.files.atomic import Kind, starts_like
from embnorm_cli.reports import contacts, tables


def _is_table(first: Sequence[str], path: Path, *, unmarked: bool = False) -> bool:
    """A table with a column that the user has added is theirs, and may be a file of marks."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        header = file.readline(4096).rstrip().split(",")
        if header[: len(first)] != list(first) or not set(header) <= tables.ALL_COLUMNS:
            return False
        rows = csv.DictReader(file, header)
        try:
            return not (unmarked and any(row.get("mark") or row.get("note") for row in rows))
        except csv.Error:
            return False


def _starting(name: str, pattern: bytes) -> Kind:
    return Kind(name, partial(starts_like, re.compile(pattern, re.DOTALL)))


IMAGES = Kind("table of images", partial(_is_table, tables.IMAGE_COLUMNS[:5]))
REGIONS = Kind("table of regions", partial(_is_table, tables.REGION_COLUMNS[:5]))
JUNIT = _starting("JUnit report", rb'<\?xml[^>]*>\s*<testsuites name="embnorm"')
PAGE = _starting("review page", rb"\s*<!doctype html>.{0,400}<title>embnorm: ")
GEOJSON = _starting(
    "list of contacts",
    rb'\{"type": "FeatureCollection", "features": \[\s+'
    rb'(\]\}|\{"type": "Feature", [^\n]*"properties": \{"rank": 1, "input": )',
)


def contacts_table(*, marked: bool) -> Kind:
    """Users may type marks into this table, and a run that is not `marked` would lose them."""
    name = "table of contacts" if marked else "table of contacts without marks"
    return Kind(name, partial(_is_table, contacts.COLUMNS[:8], unmarked=not marked))
