"""Where an image lies on the map and how large its pixels are."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from embnorm_cli.sonar.track import Track

Tag = tuple[int, int, int, Any]
Affine = tuple[float, ...]
# Scale, tie points, matrix, keys with their numbers and text, and a satellite's polynomials.
GEO_TAGS = (33550, 33922, 34264, 34735, 34736, 34737, 50844)
METRES = {
    "km": 1e3, "m": 1, "meter": 1, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "µm": 1e-6, "μm": 1e-6,
    "um": 1e-6, "micron": 1e-6, "microns": 1e-6, "nm": 1e-9, "Å": 1e-10, "pm": 1e-12,
    "in": 0.0254, "inch": 0.0254, "ft": 0.3048,
}  # fmt: skip


@dataclass(frozen=True)
class Placement:
    """What a heatmap inherits from its input.

    geo_tags : GeoTIFF tags as (code, type, count, value).
    affine : (a, b, c, d, e, f) with x = a·column + b·row + c and y = d·column + e·row + f,
        for the centre of the pixel at that row and column.
    resolution : pixels per unit, across and down.
    resolution_unit : the TIFF code: 1 none, 2 inch, 3 centimetre.
    unit : a unit that TIFF has no code for, as ImageJ names it.
    wkt : the whole coordinate system, also where `crs` has no code for it.
    moments : the time of each frame in seconds.
    track : of a sonar's waterfall.
    dataset : its name within an HDF5 file.
    """

    geo_tags: tuple[Tag, ...] = ()
    affine: Affine | None = None
    crs: str | None = None
    resolution: tuple[float, float] | None = None
    resolution_unit: int = 1
    unit: str | None = None
    wkt: str | None = None
    moments: Sequence[float] | None = None
    track: "Track | None" = None
    dataset: str | None = None

    def on_map(self, row: int, column: int) -> dict[str, float]:
        """`map_x` and `map_y` of a pixel's centre, or nothing if the image has no place."""
        if self.affine is None:
            return {}
        a, b, c, d, e, f = self.affine
        return {"map_x": a * column + b * row + c, "map_y": d * column + e * row + f}


def tags_of(page: Any, codes: tuple[int, ...]) -> tuple[Tag, ...]:
    """Those of `codes` that a page of tifffile has."""
    found = (tag for code in codes if (tag := page.tags.get(code)) is not None)
    return tuple(
        (t.code, int(t.dtype), t.count, t.value.encode() if isinstance(t.value, str) else t.value)
        for t in found
    )


def usable_resolution(across: float, down: float, orientation: int) -> tuple[float, float] | None:
    """The resolution of the upright image, or None for values that no TIFF can hold."""
    if not all(1e-9 < value < 4e9 for value in (across, down)):
        return None
    return (down, across) if orientation in (5, 6, 7, 8) else (across, down)
