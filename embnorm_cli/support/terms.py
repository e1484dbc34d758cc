"""Types that every layer names. Loads no numerical library."""

from typing import Literal, NamedTuple

Kind = Literal["image", "movie", "cube"]
# Top, left, bottom, right; the ends are excluded.
Box = tuple[int, int, int, int]


class Glow(NamedTuple):
    """The heat at which an overlay starts to glow, and at which it is brightest."""

    start: float
    full: float


class Scale(NamedTuple):
    """How heat is drawn.

    fixed : whether a score means the same in every image. If not, `glow` counts in medians.
    cover : the opacity of the hottest tint.
    """

    glow: Glow
    fixed: bool = True
    cover: float = 0.6
