"""Names and numbers for a person."""

import re
from collections.abc import Sequence

_UNPRINTABLE = re.compile(
    "[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def printable(text: str) -> str:
    """`text` on one line, with control characters and bytes that are not UTF-8 escaped."""

    def escape(match: re.Match[str]) -> str:
        code = ord(match.group())
        return f"\\x{code - 0xDC00:02x}" if 0xDC80 <= code <= 0xDCFF else ascii(match.group())[1:-1]

    return _UNPRINTABLE.sub(escape, text)


def spreadsheet_text(text: str) -> str:
    """`printable`, and with an apostrophe where a spreadsheet would take it for a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@＝＋－＠")) else text


def first_few(names: Sequence[object], most: int = 5) -> str:
    """Such as "a, b and 3 more"."""
    more = f" and {len(names) - most} more" if names[most:] else ""
    return ", ".join(map(str, names[:most])) + more


def number(value: float, digits: int = 4) -> str:
    """A score with `digits` significant digits, and no exponent for an ordinary size."""
    return f"{value:.0f}" if 10 ** (digits - 1) <= value < 1e15 else f"{value:.{digits}g}"


def plural(count: int, noun: str) -> str:
    """Such as "1 image" or "2 images"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def length_and_width(length: float, width: float, unit: str) -> str:
    """Such as "4.2 × 1.1 m". Metres give way to a unit that suits the size."""
    factor = 1.0
    if unit == "m" and 0 < length < 0.1:
        factor, unit = (1e3, "mm") if length >= 1e-3 else (1e6, "µm")
    return f"{number(length * factor, 3)} × {number(width * factor, 3)} {unit}"
