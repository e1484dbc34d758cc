"""Where an image lies on the map and how large its pixels are."""

from dataclasses import dataclass
from typing import Any

Tag = tuple[int, int, int, Any]
Affine = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Placement:
    """What a heatmap inherits from its input.

    geo_tags : GeoTIFF tags as (code, type, count, value).
    affine : (a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f,
        for the centre of the pixel at that row and column.
    resolution : pixels per unit, across and down.
    resolution_unit : the TIFF code: 1 none, 2 inch, 3 centimetre.
    unit : a unit that TIFF has no code for, as ImageJ names it.
    """

    geo_tags: tuple[Tag, ...] = ()
    affine: Affine | None = None
    crs: str | None = None
    resolution: tuple[float, float] | None = None
    resolution_unit: int = 1
    unit: str | None = None

    def on_map(self, row: int, column: int) -> dict[str, float]:
        """`map_x` and `map_y` of a pixel's centre, or nothing if the image has no place."""
        if self.affine is None:
            return {}
        a, b, c, d, e, f = self.affine
        return {"map_x": a * column + b * row + c, "map_y": d * column + e * row + f}


def usable_resolution(across: float, down: float, orientation: int) -> tuple[float, float] | None:
    """The resolution of the upright image, or None for values that no TIFF can hold."""
    if not all(1e-9 < value < 4e9 for value in (across, down)):
        return None
    return (down, across) if orientation in (5, 6, 7, 8) else (across, down)
