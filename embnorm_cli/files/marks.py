"""Read the marks that somebody gave to findings: the review page's CSV, also from a spreadsheet."""

import csv
import io
import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import unreadable
from embnorm_cli.support.text import printable

_COLUMNS = ("input", "part", "row", "col", "mark")
# The review page puts an apostrophe before text that a spreadsheet would take for a formula.
_GUARD = re.compile(r"\A'(?=\s*[-=+@＝＋－＠])")
# Three zeros after the point would be a thousand in many countries.
_WHOLE = re.compile(r"([0-9]{1,9})(?:[.,]0{1,2})?")
# Other options, or another release, may move a finding by a few pixels.
_REACH = 8
Place = tuple[int, int]
# For a row that has neither a mark nor a place.
_NOWHERE = -100, -100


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
    places : those of all its rows, and so of the findings that were reviewed.
    """

    path: Path
    part: str
    marks: list[Mark] = field(default_factory=list)
    unmarked: list[str] = field(default_factory=list)
    remarks: list[Mark] = field(default_factory=list)
    places: set[Place] = field(default_factory=set)

    def finding_of(self, mark: Mark, findings: Collection[Place]) -> Place | None:
        """The finding at the mark's pixel, or else the only one within its reach.

        The reach ends before halfway to the next finding of the review, so that a mark never
        goes to a neighbour. `findingAt` in the review page's marks.js has the same rule.
        """
        if (place := (mark.row, mark.col)) in findings:
            return place

        def away(other: Place) -> int:
            return max(abs(other[0] - mark.row), abs(other[1] - mark.col))

        reach = min([_REACH, *((away(other) - 1) // 2 for other in self.places - {place})])
        near = [one for one in findings if away(one) <= reach]
        return near[0] if len(near) == 1 else None


class Marks:
    """The marks of a file, by image."""

    def __init__(self) -> None:
        self.by_image: dict[tuple[str, str], Marked] = {}

    def add(self, name: str, part: str, mark: Mark) -> None:
        path = Path(name if os.path.lexists(name) else name.replace("\\", "/"))
        image = self.by_image.setdefault((_spelling(name), part), Marked(path, part))
        image.places.add((mark.row, mark.col))
        if mark.mark:
            image.marks.append(mark)
        else:
            image.unmarked.append(mark.picture)
            image.remarks += [mark] if mark.note else []

    def image(self, name: str, part: str | None = None) -> Marked | None:
        """An input, however its path from the current folder is spelled."""
        return self.by_image.get((_spelling(name), part or ""))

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

    def images(self) -> list[Marked]:
        """Those that have a mark."""
        return [image for image in self.by_image.values() if image.marks]

    def __bool__(self) -> bool:
        return bool(self.images())


def read_marks(path: Path, marks: Marks | None = None) -> Marks:
    """The marks in `path`, added to any `marks`."""
    marks = Marks() if marks is None else marks
    try:
        for line, cells in _rows(path.read_text(encoding="utf-8-sig")):
            mark = _mark(line, cells)
            if cells["input"]:
                marks.add(_GUARD.sub("", cells["input"]), _GUARD.sub("", cells["part"]), mark)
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


def _spelling(name: str) -> str:
    """The same for a path as the page prints it, and as Windows writes it."""
    path = unicodedata.normalize("NFC", printable(name)).replace("\\", "/")
    return os.path.normcase(os.path.abspath(path))  # noqa: PTH100


def _rows(text: str) -> Iterator[tuple[int, dict[str, str]]]:
    """The line and the cells of each row below the header. A cell that it lacks is empty."""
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
        cells = defaultdict(str, zip(header, map(str.strip, row), strict=False))
        if cells["mark"].lower() != "mark":  # Two files that were joined.
            yield reader.line_num, cells


def _mark(line: int, cells: dict[str, str]) -> Mark:
    # A spreadsheet writes false as FALSE.
    mark, note = cells["mark"].lower(), _GUARD.sub("", cells["note"])
    row, col = (_WHOLE.fullmatch(cells[name]) for name in ("row", "col"))
    if not (mark or (note and cells["row"])) and not (row and col):
        return Mark(*_NOWHERE, "", "", cells["picture"])
    if mark not in ("real", "false", ""):
        raise InputError(
            f"line {line}: the mark cannot be '{cells['mark']}'", "Use real or false, or no mark."
        )
    if (mark or note) and not cells["input"]:
        raise InputError(f"line {line}: the input is empty", "Give the image's path in every row.")
    if not (row and col):
        name = "col" if row else "row"
        raise InputError(
            f"line {line}: {name} cannot be '{cells[name]}'", "Use a whole number such as 1200."
        )
    return Mark(int(row[1]), int(col[1]), mark, note, cells["picture"])
