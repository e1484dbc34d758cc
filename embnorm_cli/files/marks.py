"""Read the marks that somebody gave to findings: the review page's CSV, also from a spreadsheet."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import unreadable
from embnorm_cli.support.text import printable

_COLUMNS = ("input", "part", "row", "col", "mark")
# The review page puts an apostrophe before text that a spreadsheet would take for a formula.
_GUARD = re.compile(r"\A'(?=\s*[-=+@＝＋－＠])")
# Three zeros after the point would be a thousand in many countries.
_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0{1,2})?")


class Mark(NamedTuple):
    """mark : "real" or "false"; empty for a finding that has only a note.

    picture : the review page's hash of what was shown, if the file has one.
    """

    row: int
    col: int
    mark: str
    note: str = ""
    picture: str = ""


@dataclass
class Marked:
    """An image with its marks. unmarked : the `picture` of each of its rows that has none.

    remarks : those rows that have a note.
    """

    path: Path
    part: str
    marks: list[Mark] = field(default_factory=list)
    unmarked: list[str] = field(default_factory=list)
    remarks: list[Mark] = field(default_factory=list)


class Marks:
    """The marks of a file, by image."""

    def __init__(self) -> None:
        self._by_image: dict[tuple[str, str], Marked] = {}

    def add(self, name: str, part: str, mark: Mark | None, picture: str) -> None:
        path = Path(name if os.path.lexists(name) else name.replace("\\", "/"))
        image = self._by_image.setdefault((_place(name), part), Marked(path, part))
        if mark and mark.mark:
            image.marks.append(mark)
        else:
            image.unmarked.append(picture)
            image.remarks += [mark] if mark else []

    def image(self, name: str, part: str | None = None) -> Marked | None:
        """An input, however its path from the current folder is spelled."""
        return self._by_image.get((_place(name), part or ""))

    def of(self, name: str, part: str | None = None) -> list[Mark]:
        """The marks of an input."""
        image = self.image(name, part)
        return image.marks if image else []

    def drop_changed(self, name: str, part: str | None, picture: str) -> int:
        """Forget an input's marks that were made on another picture. Returns how many."""
        image, count = self.image(name, part), 0
        for marks in (image.marks, image.remarks) if image else ():
            kept = [mark for mark in marks if mark.picture in ("", picture)]
            count, marks[:] = count + len(marks) - len(kept), kept
        return count

    def everything(self) -> list[Marked]:
        """All images that have a row."""
        return list(self._by_image.values())

    def images(self) -> list[Marked]:
        """Those that have a mark."""
        return [image for image in self.everything() if image.marks]

    def __bool__(self) -> bool:
        return bool(self.images())


def read_marks(path: Path, marks: Marks | None = None) -> Marks:
    """The marks in `path`, added to any `marks`."""
    marks = Marks() if marks is None else marks
    try:
        for line, cells in _rows(path.read_text(encoding="utf-8-sig")):
            if (mark := _mark(line, cells)) or cells["input"]:
                name, part = _GUARD.sub("", cells["input"]), _GUARD.sub("", cells["part"])
                marks.add(name, part, mark, cells["picture"])
    except OSError as error:
        raise unreadable(error).about(path) from None
    except UnicodeDecodeError:
        raise InputError("this is not UTF-8 text", "Save it as CSV UTF-8.", file=path) from None
    except csv.Error as error:
        raise InputError(
            f"this is not a CSV table ({error})", "Save it as CSV UTF-8.", file=path
        ) from None
    except InputError as error:
        raise error.about(path) from None
    return marks


def verdicts(regions: Sequence[Mapping[str, Any]], marks: Sequence[Mark]) -> list[str | None]:
    """Each region's mark, or None. Where marks disagree, "real" wins."""
    found: list[str | None] = [None] * len(regions)
    for row, col, mark, *_ in marks:
        if (index := holder(regions, row, col)) is not None and found[index] != "real":
            found[index] = mark
    return found


def holder(findings: Sequence[Mapping[str, Any]], row: int, col: int, reach: int = 0) -> int | None:
    """The one finding to which a mark belongs: the nearest of those whose box holds it."""
    holding = [
        (abs(finding["row"] - row) + abs(finding["col"] - col), i)
        for i, finding in enumerate(findings)
        for top, left, bottom, right in [finding["bbox"]]
        if top - reach <= row < bottom + reach and left - reach <= col < right + reach
    ]
    return min(holding)[1] if holding else None


def _place(name: str) -> str:
    """The same for a path as the page prints it, and as Windows writes it."""
    path = unicodedata.normalize("NFC", printable(name)).replace("\\", "/")
    return os.path.normcase(os.path.abspath(path))  # noqa: PTH100


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The line and the needed cells of each row below the header."""
    for delimiter in ",;\t":
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        headers = ([cell.strip().lower() for cell in row] for row in reader)
        if header := next((names for names in headers if set(_COLUMNS) <= set(names)), None):
            break
    else:
        raise InputError(
            f"it has no header with the columns {', '.join(_COLUMNS)}",
            "Give the file that the review page saves with Marks as CSV.",
        )
    for name in _COLUMNS:
        if header.count(name) > 1:
            raise InputError(f"it has two columns named {name}", "Keep one.")
    for row in reader:
        if any(cell.strip() for cell in row[len(header) :]):
            raise InputError(
                f"line {reader.line_num} has more cells than the header",
                f"Put quotes around a cell that holds '{delimiter}'.",
            )
        cells = dict(zip(header, map(str.strip, row), strict=False))
        if cells.get("mark", "").lower() != "mark":  # Two files that were joined.
            yield (
                reader.line_num,
                {name: cells.get(name, "") for name in (*_COLUMNS, "note", "picture")},
            )


def _mark(line: int, cells: dict[str, str]) -> Mark | None:
    # A spreadsheet writes false as FALSE.
    mark, note = cells["mark"].lower(), _GUARD.sub("", cells["note"])
    if not (mark or (note and cells["row"])):
        return None
    if mark not in ("real", "false", ""):
        raise InputError(
            f"line {line}: the mark cannot be '{cells['mark']}'", "Use real or false, or no mark."
        )
    if not cells["input"]:
        raise InputError(f"line {line}: the input is empty", "Give the image's path in every row.")
    place = []
    for name in ("row", "col"):
        if not (whole := _WHOLE.fullmatch(cells[name])):
            raise InputError(
                f"line {line}: {name} cannot be '{cells[name]}'", "Use a whole number such as 1200."
            )
        place.append(int(whole[1]))
    return Mark(place[0], place[1], mark, note, cells["picture"])
