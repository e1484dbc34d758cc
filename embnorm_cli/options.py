"""Read the options that users give as text, and describe an option for those who store it."""

import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast

from embnorm_cli.errors import InputError
from embnorm_cli.spectral.graph import Weight
from embnorm_cli.support.checks import is_integer
from embnorm_cli.support.terms import Box


class Option(NamedTuple):
    """What profiles, models, messages and the API need to know of one field of `Settings`.

    shapes : "graph" for the method of an image alone; "reading" for which pixels are scored;
        "mask" for what is made of the scores. The first two can change a score.
    key : its name in a profile, if not the field's.
    since : the first version of the profile that holds it.
    parse, spell : from what a user or a file gives to the field's value, and back.
    """

    flag: str
    shapes: Literal["graph", "reading", "mask"]
    key: str = ""
    since: int = 1
    parse: Callable[[Any], Any] = lambda given: given
    spell: Callable[[Any], Any] = lambda value: value


def parse_indices(asked: object) -> range:
    """Read 50, "50", "20:80", range(20, 80) or slice(20, 80) as the index set I."""
    ends: list[Any] = [asked]
    if isinstance(asked, range | slice) and asked.step in (None, 1):
        ends = [asked.start or 0, asked.stop]
    elif isinstance(asked, str):
        words = [word.strip() for word in asked.split(":")]
        ends = [int(w or 0) if w.isdecimal() or not w else None for w in words]
    start, stop = [0, *ends][-2:]
    if len(ends) > 2 or not (is_integer(start) and is_integer(stop) and 0 <= start < stop < 2**31):
        raise InputError(
            f"--I cannot be '{asked}'. Use a count of 1 or more, such as 50, "
            "or a range, such as 20:80."
        )
    return range(start, stop)


def parse_index_sets(asked: str) -> tuple[range, ...]:
    """Read "10,50,20:80" as its different index sets, in that order."""
    words = asked.split(",")
    if words[1:] and not all(word.strip() for word in words):
        raise InputError(f"--I cannot be '{asked}'. Give a list with no gaps, such as 10,50,100.")
    return tuple(dict.fromkeys(map(parse_indices, words)))


def spell_indices(indices: range) -> int | str:
    """I as it is given to --I: 50, or "20:80"."""
    return f"{indices.start}:{indices.stop}" if indices.start else indices.stop


def parse_weight(asked: object) -> Weight:
    """Read "power:2" or "heat:10"."""
    form, _, number = str(asked).partition(":")
    try:
        value = float(number)
    except ValueError:
        value = math.nan
    if form not in ("power", "heat") or not 0 <= value < math.inf:
        raise InputError(
            f"--weight cannot be '{asked}'. Use power:P or heat:T with a number of 0 or more."
        )
    return Weight(form, value)


def parse_quantile(asked: Any) -> float | str:
    """Read "auto" or a number. `Settings` checks the number's range."""
    if not isinstance(asked, str) or asked == "auto":
        return cast("float | str", asked)
    try:
        return float(asked)
    except ValueError:
        raise InputError(
            f"--quantile cannot be '{asked}'. Use auto, or a number above 0 and below 1, "
            "such as 0.99."
        ) from None


def parse_nodata(asked: Any) -> float | str:
    """Read "auto", "none" or a number."""
    if isinstance(asked, str) and asked in ("auto", "none"):
        return asked
    try:
        value = math.inf if isinstance(asked, bool) else float(asked)
    except (TypeError, ValueError):
        value = math.inf
    if math.isinf(value):
        raise InputError(
            f"--nodata cannot be '{asked}'. Use auto, none or a number, such as -9999."
        )
    # NaN is always left out.
    return "none" if math.isnan(value) else value


def parse_box(asked: Any) -> Box:
    """Read "TOP,LEFT,BOTTOM,RIGHT", or four whole numbers."""
    try:
        sides = [int(side) for side in asked.split(",")] if isinstance(asked, str) else list(asked)
        top, left, bottom, right = sides
        if all(map(is_integer, sides)) and 0 <= top < bottom and 0 <= left < right:
            return int(top), int(left), int(bottom), int(right)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"--ignore-box cannot be '{asked}'. Use TOP,LEFT,BOTTOM,RIGHT in pixels from 0, "
        "with TOP < BOTTOM and LEFT < RIGHT, such as 0,0,20,160."
    )


def parse_boxes(asked: Any) -> tuple[Box, ...]:
    """Read any number of boxes."""
    return tuple(map(parse_box, asked))
