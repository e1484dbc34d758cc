"""The contacts of one scene, with their size and their place on the map and on Earth."""

from dataclasses import replace
from typing import Any

import numpy as np

from embnorm_cli.decision.casters import Caster, caster_of
from embnorm_cli.decision.contacts import Peak, grown
from embnorm_cli.decision.shapes import extent, objects, outline_of
from embnorm_cli.jobs.side_scan import side_scan_of
from embnorm_cli.readers.placement import METRES, Placement
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.earth import metres_between
from embnorm_cli.support.arrays import Floats, Mask

Contact = dict[str, Any]
# Screens and cameras write up to 350 dots an inch by habit. More is a scanner's or a microscope's.
_LEAST_SCANNED_DPI = 390


def contacts_of(
    scene: Scene,
    heatmap: Floats,
    placement: Placement,
    *,
    most: int,
    above: float | None,
    crs: str | None = None,
) -> list[Contact]:
    """Strongest first. `crs` is for a place that names no coordinate system of its own."""
    track, system = placement.track, placement.wkt or crs
    if track and track.places is not None and not track.in_degrees and crs:
        degrees = _to_degrees(track.places, crs)
        placement = (
            placement if degrees is None else replace(placement, track=track.with_degrees(degrees))
        )
    sonar = side_scan_of(scene, heatmap, track)
    found = objects(heatmap, scene, most, above, highlight=bool(track), sonar=sonar)
    if not (track and sonar):
        return [_contact(peak, shape, None, scene, placement, system) for peak, shape in found]
    contacts, explained = [], np.zeros(heatmap.shape, bool)
    for peak, shape in found:
        if explained[peak.row, peak.col]:
            continue
        if caster := caster_of(peak, shape, sonar, scene.shape[1]):
            if caster.seen and explained[caster.where][caster.shape].mean() > 0.5:
                continue
            explained[caster.where] |= grown(caster.shape | caster.shadow, 2)
        else:
            explained[peak.where] |= shape
        contact = _contact(peak, shape, caster, scene, placement, system)
        contact["seen"] = "shadow" if caster and not caster.seen else "object"
        if caster:
            measures = track.shadow(caster.spans * scene.step)
            contact |= {name: _rounded(value) for name, value in measures.items()}
        contacts.append(contact)
    return contacts


def _contact(
    peak: Peak,
    shape: Mask,
    caster: Caster | None,
    scene: Scene,
    placement: Placement,
    system: str | None,
) -> Contact:
    track, step, corner = placement.track, scene.step, np.array([one.start for one in peak.where])
    held = np.argwhere(shape | peak.core) + corner
    if caster:
        shape, corner = caster.shape, np.array([one.start for one in caster.where])
        held = np.vstack([held, np.argwhere(shape | caster.shadow) + corner])
    point = (
        np.argwhere(shape).mean(axis=0).round() + corner
        if track
        else np.array([peak.row, peak.col])
    )
    limits = np.array(scene.full_shape)
    row, column = np.minimum(point * step + step // 2, limits - 1).astype(int).tolist()
    # (row, column) of the corners; whole numbers are pixels' centres.
    outline = np.minimum((outline_of(shape)[:, ::-1] + corner) * step, limits) - 0.5
    on_map, on_earth = _located(np.vstack([(row, column), outline]), placement, system)
    metres = _in_metres(outline, row, placement, on_earth)
    length, width = extent(outline if metres is None else metres)
    contact: Contact = {"score": peak.score, "row": row, "col": column}
    contact |= {"length": _rounded(length), "width": _rounded(width)}
    contact |= {
        "unit": "px" if metres is None else "m",
        "outline": (outline + 0.5).astype(int).tolist(),
    }
    held *= step
    contact["bbox"] = [
        *held.min(axis=0).tolist(),
        *np.minimum(held.max(axis=0) + step, limits).tolist(),
    ]
    if on_map is not None:
        contact |= dict(zip(("map_x", "map_y"), on_map[0].tolist(), strict=True))
    if on_earth is not None:
        (longitude, latitude), *footprint = on_earth.round(8).tolist()
        contact |= {"latitude": latitude, "longitude": longitude, "footprint": footprint}
    elif on_map is None and track and track.sample and track.places is not None:
        # The line has positions, but none at this ping.
        contact["footprint"] = None
    return contact | (track.describe(row, column) if track else {})


def _located(
    points: Floats, placement: Placement, system: str | None
) -> tuple[Floats | None, Floats | None]:
    """In the map's own coordinates, and as longitude and latitude."""
    if track := placement.track:
        places = track.locate(points[:, 0], points[:, 1])
        return (None, places) if track.in_degrees else (places, None)
    if placement.affine is None:
        return None, None
    places = np.c_[points[:, ::-1], np.ones(len(points))] @ np.reshape(placement.affine, (2, 3)).T
    return places, _to_degrees(places, system) if system else None


def _in_metres(
    outline: Floats, row: int, placement: Placement, on_earth: Floats | None
) -> Floats | None:
    if track := placement.track:
        # Not from the footprint, which every swing of the heading would stretch.
        along, across = outline[:, 0] * track.advance[row], track.across(*outline.T)
        return np.c_[along, across] if track.sample and track.advance[row] > 0 else None
    if on_earth is not None:
        return metres_between(on_earth[:1], on_earth[1:], in_degrees=True)
    unit = METRES.get(placement.unit or {2: "inch", 3: "cm"}.get(placement.resolution_unit, ""))
    if placement.resolution is None or unit is None:
        return None
    pixel = unit / np.array(placement.resolution[::-1])
    nominal = not placement.unit and METRES["inch"] / pixel.max() < _LEAST_SCANNED_DPI
    return None if nominal else np.asarray(outline * pixel)


def _to_degrees(points: Floats, system: str) -> Floats | None:
    from embnorm_cli.readers.georeferencing import to_degrees

    return to_degrees(points, system)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
