"""The contacts of a raw side-scan line: what casts each shadow, its size, and where it lies."""

import numpy as np

from embnorm_cli.findings.contacts import Contact, contact_of, pixels_in, rounded, spot_of
from embnorm_cli.findings.peaks import Peak, grown
from embnorm_cli.findings.shapes import objects
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.casters import Caster, caster_of
from embnorm_cli.sonar.side_scan import side_scan_of
from embnorm_cli.sonar.track import Track
from embnorm_cli.support.arrays import Floats, Mask


def contacts_of(
    scene: Scene, heatmap: Floats, *, most: int, above: float | None, crs: str | None
) -> list[Contact]:
    """As `findings.contacts.contacts_of`. An object and its shadow are one contact."""
    track: Track = scene.placement.own
    if track.places is not None and not track.in_degrees and crs:
        from embnorm_cli.files.gdal import to_degrees

        if (degrees := to_degrees(track.places, crs)) is not None:
            track = track.with_degrees(degrees)
    sonar = side_scan_of(scene, heatmap)
    assert sonar
    contacts, explained = [], np.zeros(heatmap.shape, bool)
    for peak, shape in objects(heatmap, scene, most, above, highlight=True, ranking=sonar):
        if explained[peak.row, peak.col]:
            continue
        if caster := caster_of(peak, shape, sonar, scene.shape[1]):
            if caster.seen and explained[caster.where][caster.shape].mean() > 0.5:
                continue
            explained[caster.where] |= grown(caster.shape | caster.shadow, 2)
        else:
            explained[peak.where] |= shape
        contacts.append(_contact(peak, shape, caster, scene, track))
    return contacts


def _contact(peak: Peak, shape: Mask, caster: Caster | None, scene: Scene, track: Track) -> Contact:
    where, held = peak.where, pixels_in(peak.where, shape | peak.core)
    if caster:
        where, shape = caster.where, caster.shape
        held = np.vstack([held, pixels_in(where, shape | caster.shadow)])
    middle = np.argwhere(shape).mean(axis=0).round() + np.array([one.start for one in where])
    spot = spot_of(scene, middle, where, shape, held)
    places, advance = track.locate(*spot.points.T), track.advance[spot.row]
    # Not from the footprint, which every swing of the heading would stretch.
    ground = np.c_[spot.outline[:, 0] * advance, track.across(*spot.outline.T)]
    located = (None, places) if track.in_degrees else (places, None)
    contact = contact_of(
        peak.score, spot, ground if track.sample and advance > 0 else None, *located
    )
    if places is None and track.sample and track.places is not None:
        contact["footprint"] = None  # The line has positions, but none at this ping.
    contact |= track.describe(spot.row, spot.col)
    contact["seen"] = "shadow" if caster and not caster.seen else "object"
    measures = track.shadow(caster.spans * scene.step) if caster else {}
    return contact | {name: rounded(value) for name, value in measures.items()}
