"""Types that every layer names. Loads no numerical library."""

from typing import Literal

Kind = Literal["image", "movie", "cube"]
# Top, left, bottom, right; the ends are excluded.
Box = tuple[int, int, int, int]
