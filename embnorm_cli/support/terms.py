"""Types that every layer names. Loads no numerical library."""

from typing import Literal, NamedTuple

Kind = Literal["image", "movie", "cube"]
# Top, left, bottom, right; the ends are excluded.
Box = tuple[int, int, int, int]


class Scale(NamedTuple):
    """warm : the heat that clean textures stay below.

    fixed : whether a score means the same in every image. If not, `warm` counts in medians.
    """

    warm: float
    fixed: bool = True
