"""How an option is declared, and the parsers and checks that declarations use."""

import math
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.spectral.graph import Weight
from embnorm_cli.support.terms import Box

# The headings of the help.
METHOD, READING, OUTPUT, GATE = "Method", "Reading", "Output", "Gate (exit 1 on a finding)"


class Option(NamedTuple):
    """All that the command, Python, the JSON and stored files know of one setting.

    flag, metavar, help, group : as `--help` shows it. A switch has no metavar.
    given_as : the type that the command line gives.
    shapes : "graph" for the method of an image alone; "reading" for which pixels are scored;
        "mask" for what is made of the scores; "outputs" for what only a subject's files show.
        The first two can change a score, so profiles store them.
    parse, spell : from what a user or a file gives to the setting's value, and back.
    check : refuses a value, given the flag. None is never checked.
    key : its name in a profile and in the JSON, if not its own.
    since : the first version of the profile that holds it.
    """

    flag: str
    metavar: str | None
    help: str
    group: str
    shapes: Literal["graph", "reading", "mask", "outputs"]
    given_as: Any = str
    default: Any = None
    parse: Callable[[Any], Any] = lambda given: given
    spell: Callable[[Any], Any] = lambda value: value
    check: Callable[[str, Any], None] = lambda flag, value: None
    key: str = ""
    since: int = 1


class Given(NamedTuple):
    """What stood on a command line: the settings by name, and the flags of all options."""

    settings: dict[str, Any]
    flags: frozenset[str]


def refusal(flag: str, value: object, way_out: str) -> InputError:
    """The error for a value that an option cannot take."""
    shown = f"'{value}'" if isinstance(value, str) else value
    return InputError(f"{spelled(flag)} cannot be {shown}", way_out, option=flag)


def require_whole(flag: str, value: Any, least: int, most: int = 2**31 - 1) -> None:
    """Refuse anything but a whole number from `least` to `most`."""
    if not is_integer(value) or value < least:
        raise refusal(flag, value, f"Use a whole number of {least} or more.")
    if value > most:
        raise refusal(flag, value, f"Use {most} or less.")


def require_share(flag: str, value: object, *, example: float) -> None:
    """Refuse anything but a number strictly between 0 and 1."""
    _require_below(flag, value, 1, f"Use a number above 0 and below 1, such as {example}.")


def require_positive(flag: str, value: object) -> None:
    """Refuse anything but a finite number above 0."""
    _require_below(flag, value, math.inf, "Use a finite number above 0.")


def _require_below(flag: str, value: object, end: float, way_out: str) -> None:
    """NaN fails the comparison."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < end:
        raise refusal(flag, value, f"It is text. {way_out}" if isinstance(value, str) else way_out)


def require_choice(flag: str, value: object, choices: tuple[str, ...]) -> None:
    """Refuse anything but one of `choices`."""
    if value not in choices:
        raise refusal(flag, str(value), f"Use one of: {', '.join(choices)}.")


def require_switch(flag: str, value: object) -> None:
    """Refuse anything but True and False."""
    if not isinstance(value, bool):
        raise refusal(flag, value, "Use true or false.")


def require_text(flag: str, value: object) -> None:
    """Refuse anything but text."""
    if not isinstance(value, str):
        raise refusal(flag, value, "Give its name.")


def is_integer(value: object) -> bool:
    """Whether `value` is an integer. True and False are not."""
    return isinstance(value, Integral) and not isinstance(value, bool)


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
        way_out = "Use a count of 1 or more, such as 50, or a range, such as 20:80."
        raise refusal("--I", str(asked), way_out)
    return range(start, stop)


def parse_index_sets(asked: str) -> tuple[range, ...]:
    """Read "10,50,20:80" as its different index sets, in that order."""
    words = asked.split(",")
    if words[1:] and not all(word.strip() for word in words):
        raise refusal("--I", asked, "Give a list with no gaps, such as 10,50,100.")
    return tuple(dict.fromkeys(map(parse_indices, words)))


def spell_indices(indices: range) -> int | str:
    """I as it is given to --I: 50, or "20:80"."""
    return f"{indices.start}:{indices.stop}" if indices.start else indices.stop


def parse_weight(asked: object) -> Weight:
    """Read "power:2" or "heat:10"."""
    form, _, number = str(asked).partition(":")
    if form not in ("power", "heat") or not 0 <= (value := _number(number)) < math.inf:
        raise refusal("--weight", str(asked), "Use power:P or heat:T with a number of 0 or more.")
    return Weight(form, value)


def parse_quantile(asked: Any) -> float | str:
    """Read "auto" or a share."""
    if isinstance(asked, str) and asked == "auto":
        return asked
    if not 0 < (value := _number(asked)) < 1:
        way_out = "Use auto, or a number above 0 and below 1, such as 0.99."
        raise refusal("--quantile", asked, way_out)
    return value


def parse_nodata(asked: Any) -> float | str:
    """Read "auto", "none" or a number."""
    if isinstance(asked, str) and asked in ("auto", "none"):
        return asked
    if math.isinf(value := _number(asked)):
        raise refusal("--nodata", str(asked), "Use auto, none or a number, such as -9999.")
    # NaN is always left out.
    return "none" if math.isnan(value) else value


def _number(asked: Any) -> float:
    """What is no number counts as infinite, which no option takes."""
    try:
        return math.inf if isinstance(asked, bool) else float(asked)
    except (TypeError, ValueError):
        return math.inf


def parse_boxes(asked: Any) -> tuple[Box, ...]:
    """Read any number of boxes, each "TOP,LEFT,BOTTOM,RIGHT" or four whole numbers."""
    return tuple(map(_box, asked))


def _box(asked: Any) -> Box:
    try:
        sides = [int(side) for side in asked.split(",")] if isinstance(asked, str) else list(asked)
        top, left, bottom, right = sides
        if all(map(is_integer, sides)) and 0 <= top < bottom and 0 <= left < right:
            return int(top), int(left), int(bottom), int(right)
    except (TypeError, ValueError):
        pass
    raise refusal(
        "--ignore-box",
        str(asked),
        "Use TOP,LEFT,BOTTOM,RIGHT in pixels from 0, with TOP < BOTTOM and LEFT < RIGHT, "
        "such as 0,0,20,160.",
    )
