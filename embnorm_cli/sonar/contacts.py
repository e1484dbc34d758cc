"""The contacts of a raw side-scan line: what casts each shadow, its size, and where it lies."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.findings import shapes
from embnorm_cli.findings.contacts import Contact, contact_of, pixels_in, rounded, spot_of
from embnorm_cli.findings.peaks import Peak, grown
from embnorm_cli.findings.shapes import AROUND, DEVIATIONS, heavy_pieces
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.side_scan import SideScan, side_scan_of
from embnorm_cli.sonar.track import Track
from embnorm_cli.support.arrays import Floats, Integers, Mask

# A shadow is at least this much darker than the floor, in natural logarithms.
_LEAST_DEPTH = 0.5
# Shadows within an object show its extent if they have this share of the main shadow's area,
# and more pixels than speckle would darken.
_HOLLOW, _LEAST_HOLLOW = 0.05, 200
# Smoothing leaves so many pixels between a highlight and its shadow.
_GAP = 3


class Caster(NamedTuple):
    """`shape` marks the object in the box `where`, and `shadow` what lies in its shadow.

    seen : whether the object itself shows. If not, `shape` is the near edge of its shadow.
    spans : (rows, 3): each row in which the shadow ends, and the columns of its near and far edge.
    """

    where: tuple[slice, slice]
    shape: Mask
    shadow: Mask
    seen: bool
    spans: Floats


def caster_of(peak: Peak, found: Mask, sonar: SideScan) -> Caster | None:
    """What casts the shadow at a peak. None with no shadow.

    `found` marks what stands out in the peak's box, be that the object or its shadow.
    """
    width = sonar.heatmap.shape[1]
    middle, outward = round(sonar.track), 1 if peak.col >= sonar.track else -1
    # A shadow may be far longer than its heat, so the whole side is searched.
    where = peak.where[0], slice(middle, width) if outward > 0 else slice(0, middle)
    warm = np.zeros((3, len(peak.ground), width), bool)
    warm[:, :, peak.where[1]] = peak.ground, peak.core, found
    # From here on, columns run away from the track.
    ground, core, found = warm[:, :, where[1]][..., ::outward]
    logs = sonar.logs(*where)[:, ::outward]
    valid = np.isfinite(logs)
    if not (measured := shapes.contrast(logs, valid, ground)):
        return None
    apart, noise = measured
    depth = -float(min(np.quantile(apart[part], 0.01) for part in (ground, core)))
    if depth < max(DEVIATIONS * noise, _LEAST_DEPTH):
        return None
    dark = (apart < -max(depth / 2, 2 * noise)) & ground.any(axis=1)[:, None]
    shadow = heavy_pieces(dark, -apart, ground & core.any(axis=1)[:, None])
    if not shadow.any():
        return None
    rows, starts, ends = _runs(shadow)
    columns = np.arange(logs.shape[1])
    before = np.zeros_like(shadow)
    before[rows] = columns < starts[:, None]
    edge = np.zeros_like(shadow)
    edge[rows] = before[rows] & (columns >= starts[:, None] - _GAP)
    shadow &= ~before
    within = dark & before & core
    within &= within.sum() >= max(_HOLLOW * shadow.sum(), _LEAST_HOLLOW)
    shape = _object(apart, noise, before, edge, core, ground, within)
    # A shadow that runs off the swath has no known length.
    ended = np.pad(valid, ((0, 0), (0, _GAP + 1)))[rows, ends + _GAP]
    edges = middle - 0.5 + outward * np.c_[starts, ends]
    spans = np.c_[rows + where[0].start, edges][ended & (ended.mean() > 0.5)]
    seen = bool(shape.any())
    if not seen and apart[found].mean() > 2 * noise:  # The shadow is not that of the bright thing.
        return None
    shape = shape if seen else edge if edge.any() else shadow
    return Caster(where, shape[:, ::outward], shadow[:, ::outward], seen, spans)


def _object(
    apart: Floats, noise: float, before: Mask, edge: Mask, core: Mask, ground: Mask, within: Mask
) -> Mask:
    """The highlight `before` a shadow, and any shadows `within` the object."""
    near = before & ground | grown(edge, _GAP) & before.any(axis=0)
    if not near.any():
        return near
    height = float(np.quantile(apart[near], 0.99))
    # The low ends of an object cast no shadow, so other rows count too.
    allowed = before.any(axis=0) & grown(ground | edge, AROUND)
    bright = allowed & (apart > height / 2)
    if not within.any():
        clear = height > DEVIATIONS * noise
        return heavy_pieces(bright & (apart > 2 * noise), apart, near) & clear
    # At the shadow's fringe a few rows start far out, which would stretch the outline.
    fringe = np.count_nonzero(before.any(axis=1)) // 8 | 1
    before = ndimage.grey_opening(before, (fringe, 1), mode="constant")
    # A wreck's deck is as grey as the floor, so all between its echoes and shadows is taken.
    inside = before & grown(core, AROUND)
    # A wreck stirs up its surroundings, so here only speckle counts as noise.
    speckle = np.median(np.abs(apart - np.roll(apart, 4, axis=1))[core])
    bright &= apart > DEVIATIONS * speckle
    parts = heavy_pieces(within, -apart, core) | heavy_pieces(bright & inside, apart, inside)
    from skimage.morphology import convex_hull_image

    hull = convex_hull_image(parts | edge & before) & before
    return heavy_pieces(hull, np.ones(hull.shape), hull)


def _runs(shadow: Mask) -> tuple[Integers, Integers, Integers]:
    """The rows of a shadow, where its longest run in each starts, and where its last one ends."""
    rows, columns = np.nonzero(np.diff(shadow, axis=1, prepend=False, append=False))
    rows, starts, ends = rows[::2], columns[::2], columns[1::2]
    last = np.flatnonzero(np.diff(rows, append=-1))
    return rows[last], starts[np.lexsort((ends - starts, rows))[last]], ends[last]


def contacts_of(
    scene: Scene, heatmap: Floats, *, most: int, above: float | None, crs: str | None
) -> list[Contact]:
    """As `findings.contacts.contacts_of`. An object and its shadow are one contact."""
    track: Track = scene.placement.own.on_earth(crs)
    sonar = side_scan_of(scene, heatmap)
    assert sonar
    contacts, explained = [], np.zeros(heatmap.shape, bool)
    for peak, shape in shapes.objects(heatmap, scene, most, above, sonar, _highlight):
        if explained[peak.row, peak.col]:
            continue
        if caster := caster_of(peak, shape, sonar):
            if caster.seen and explained[caster.where][caster.shape].mean() > 0.5:
                continue
            explained[caster.where] |= grown(caster.shape | caster.shadow, 2)
        else:
            explained[peak.where] |= shape
        contacts.append(_contact(peak, shape, caster, scene, track))
    return contacts


def _highlight(apart: Floats, noise: float, peak: Peak) -> Mask:
    """The bright part if there is one, as a shadow is not the object."""
    # The shadow is often hotter than what casts it.
    bright = shapes.standing_out(apart, noise, peak._replace(core=peak.ground))
    return bright if bright.any() else shapes.standing_out(-apart, noise, peak)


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
