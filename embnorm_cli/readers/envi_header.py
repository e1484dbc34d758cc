"""What an ENVI header says of its data file."""

import re
from pathlib import Path

# The bytes of a value, by the header's `data type`.
_SIZES = {1: 1, 2: 2, 3: 4, 4: 4, 5: 8, 6: 8, 9: 16, 12: 2, 13: 4, 14: 8, 15: 8}


class Header:
    """The fields of the header at `path`."""

    def __init__(self, path: Path) -> None:
        text = re.sub(r"(?m)^[ \t]*;.*", "", path.read_text("latin-1").lower())
        fields = re.findall(r"(?m)^[ \t]*([a-z][a-z ]*?)[ \t]*=[ \t]*(\s*\{[^{}]*\}|.*)", text)
        self._fields: dict[str, str] = dict(fields)
        self.height, self.width, self.bands = map(self.whole, ("lines", "samples", "bands"))

    def whole(self, name: str) -> int:
        """The field as a whole number, or 0."""
        digits = re.match(r"\d{1,20}", self._fields.get(name, ""))
        return int(digits[0]) if digits else 0

    @property
    def file_size(self) -> int:
        """Of the data file, if it is not compressed."""
        values = self.height * self.width * self.bands
        return self.whole("header offset") + values * _SIZES.get(self.whole("data type"), 1)

    def good_bands(self) -> list[bool] | None:
        """The list `bbl`, if there is one. It is empty if it holds anything but numbers."""
        if "bbl" not in self._fields:
            return None
        try:
            return [float(word) != 0 for word in re.findall(r"[^\s,{}]+", self._fields["bbl"])]
        except ValueError:
            return []
