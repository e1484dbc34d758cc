"""The contacts of one scene, with their size and their place on the map and on Earth."""

from typing import Any, NamedTuple

import numpy as np

from embnorm_cli.findings.peaks import Peak
from embnorm_cli.findings.shapes import extent, objects, outline_of
from embnorm_cli.scene import METRES, Placement, Scene
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array, Floats, Mask

Contact = dict[str, Any]
# Screens and cameras write up to 350 dots an inch by habit. More is a scanner's or a microscope's.
_LEAST_SCANNED_DPI = 390
# WGS 84: the equator's radius, and the square of the eccentricity.
_RADIUS, _FLATTENED = 6378137.0, 6.69437999014e-3


class Spot(NamedTuple):
    """An object in the pixels of the whole image.

    outline : (row, column) of its corners; whole numbers are pixels' centres.
    box : around all that belongs to it.
    """

    row: int
    col: int
    outline: Floats
    box: list[int]

    @property
    def points(self) -> Floats:
        """Its own place, then its corners."""
        return np.vstack([(self.row, self.col), self.outline])


def contacts_of(
    scene: Scene, heatmap: Floats, *, most: int, above: float | None, crs: str | None = None
) -> list[Contact]:
    """Strongest first. `crs` is for a place that names no coordinate system of its own."""
    if own := provided("contacts", scene.sort):
        return list(own(scene, heatmap, most=most, above=above, crs=crs))
    contacts, placement = [], scene.placement
    for peak, shape in objects_of(scene, heatmap, most, above):
        held = pixels_in(peak.where, shape | peak.core)
        spot = spot_of(scene, np.array([peak.row, peak.col]), peak.where, shape, held)
        on_map, on_earth = _located(spot.points, placement, placement.wkt or crs)
        metres = _in_metres(spot.outline, placement, on_earth)
        contacts.append(contact_of(peak.score, spot, metres, on_map, on_earth))
    return contacts


def objects_of(
    scene: Scene, heatmap: Floats, most: int, above: float | None = None
) -> list[tuple[Peak, Mask]]:
    """As `objects`, in the order of any subject that recognises the scene."""
    recognise = provided("ranking", scene.sort)
    return objects(heatmap, scene, most, above, recognise and recognise(scene, heatmap))


def pixels_in(where: tuple[slice, slice], mask: Mask) -> Array:
    """The (row, column) in the heatmap of each pixel of a mask that covers the box `where`."""
    return np.asarray(np.argwhere(mask) + np.array([one.start for one in where]))


def spot_of(
    scene: Scene, point: Array, where: tuple[slice, slice], shape: Mask, held: Array
) -> Spot:
    """From the heatmap's pixels: its `point`, its `shape` in the box `where`, and all it `held`."""
    step, limits, corner = scene.step, np.array(scene.full_shape), [one.start for one in where]
    row, column = np.minimum(point * step + step // 2, limits - 1).astype(int).tolist()
    outline = np.minimum((outline_of(shape)[:, ::-1] + corner) * step, limits) - 0.5
    ends = held.min(axis=0) * step, np.minimum((held.max(axis=0) + 1) * step, limits)
    return Spot(row, column, outline, np.concatenate(ends).tolist())


def contact_of(
    score: float, spot: Spot, metres: Floats | None, on_map: Floats | None, on_earth: Floats | None
) -> Contact:
    """`metres` is its outline on the ground. The other two are where its `points` lie."""
    length, width = extent(spot.outline if metres is None else metres)
    contact: Contact = {"score": score, "row": spot.row, "col": spot.col}
    contact |= {"length": rounded(length), "width": rounded(width)}
    contact["unit"] = "px" if metres is None else "m"
    contact |= {"outline": (spot.outline + 0.5).astype(int).tolist(), "bbox": spot.box}
    if on_map is not None:
        contact |= dict(zip(("map_x", "map_y"), on_map[0].tolist(), strict=True))
    if on_earth is not None:
        (longitude, latitude), *footprint = on_earth.round(8).tolist()
        contact |= {"latitude": latitude, "longitude": longitude, "footprint": footprint}
    return contact


def _located(
    points: Floats, placement: Placement, system: str | None
) -> tuple[Floats | None, Floats | None]:
    """In the map's own coordinates, and as longitude and latitude."""
    if placement.affine is None:
        return None, None
    places = np.c_[points[:, ::-1], np.ones(len(points))] @ np.reshape(placement.affine, (2, 3)).T
    if not system:
        return places, None
    from embnorm_cli.files.gdal import to_degrees

    return places, to_degrees(places, system)


def _in_metres(outline: Floats, placement: Placement, on_earth: Floats | None) -> Floats | None:
    if on_earth is not None:
        return metres_between(on_earth[:1], on_earth[1:])
    unit = METRES.get(placement.unit or {2: "inch", 3: "cm"}.get(placement.resolution_unit, ""))
    if placement.resolution is None or unit is None:
        return None
    pixel = unit / np.array(placement.resolution[::-1])
    nominal = not placement.unit and METRES["inch"] / pixel.max() < _LEAST_SCANNED_DPI
    return None if nominal else np.asarray(outline * pixel)


def rounded(value: float) -> float:
    """To the three digits that a measure is good for."""
    return float(f"{value:.3g}")


def metres_per_degree(latitudes: Floats) -> Floats:
    """(points, 2): east and north."""
    latitudes = np.radians(latitudes)
    bulge = 1 - _FLATTENED * np.sin(latitudes) ** 2
    radii = [np.cos(latitudes) / np.sqrt(bulge), (1 - _FLATTENED) / bulge**1.5]
    return np.asarray(np.radians(_RADIUS * np.column_stack(radii)))


def metres_between(starts: Floats, ends: Floats) -> Floats:
    """(points, 2): east and north, between longitudes and latitudes that are close."""
    return np.asarray(((ends - starts + 180) % 360 - 180) * metres_per_degree(starts[:, 1]))
