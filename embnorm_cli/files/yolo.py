"""Labels in YOLO's form: a text file an image, with a class and a box on each line."""

import math
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import unreadable
from embnorm_cli.support.terms import Box


def read_boxes(path: Path, shape: tuple[int, int]) -> list[Box]:
    """In pixels of an image of `shape`. An outline counts as the box around it."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise unreadable(error).about(path) from None
    text = data.decode(
        "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace"
    )
    boxes = []
    for number, line in enumerate(text.splitlines(), 1):
        if words := line.partition("#")[0].replace(",", " ").split():
            try:
                boxes.append(_box(list(map(float, words[1:])), *shape))
            except ValueError:
                raise InputError(
                    f"line {number} is not a YOLO label",
                    "Give a class, then the centre's x and y, the width and the height, each "
                    "from 0 to 1.",
                    file=path,
                ) from None
    return boxes


def _box(values: list[float], height: int, width: int) -> Box:
    if not all(-0.05 <= value <= 1.05 for value in values):
        raise ValueError
    if len(values) in (4, 5):  # The fifth is a confidence.
        x, y, wide, tall = values[:4]
        values = [x - wide / 2, y - tall / 2, x + wide / 2, y + tall / 2]
    elif len(values) < 6 or len(values) % 2:
        raise ValueError
    (left, right), (top, bottom) = _span(values[::2], width), _span(values[1::2], height)
    return top, left, bottom, right


def _span(shares: list[float], length: int) -> tuple[int, int]:
    first = min(max(math.floor(min(shares) * length + 0.5), 0), length - 1)
    return first, min(max(math.floor(max(shares) * length + 0.5), first + 1), length)
