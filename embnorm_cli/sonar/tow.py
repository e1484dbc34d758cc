"""How far a towfish is from the position that its pings record."""

import numpy as np

from embnorm_cli.sonar.fixes import Course, filled
from embnorm_cli.support.arrays import Array, Floats, Mask

# Metres. No cable is longer.
_LONGEST = 12_000
# Radians: an offset is in the ship's frame if that puts it this near to astern, and nearer by the
# second figure than east and north do.
_ASTERN, _CLEARLY = np.radians(15), np.radians(10)


def towfish_offsets(pings: Array, course: Course, headings: Floats, warnings: list[str]) -> Floats:
    """(pings, 2): metres east and north. By the measured offset, the layback, or the cable."""
    astern = -np.column_stack([np.sin(headings), np.cos(headings)])
    measured = _measured(pings["offset"], astern, course, warnings)
    if measured is not None:
        return measured
    possible = np.abs(pings["layback"]) < _LONGEST
    if not possible.all():
        warnings.append(
            f"the layback is impossible in {np.count_nonzero(~possible):,} of its pings, and was "
            f"{'taken from the pings around them' if possible.any() else 'left out'}."
        )
    laybacks = filled(pings["layback"], possible)
    if not laybacks.any():
        laybacks = _by_cable(pings, course, warnings)
    return np.asarray(astern * laybacks[:, None])


def _measured(
    offsets: Floats, astern: Floats, course: Course, warnings: list[str]
) -> Floats | None:
    """The offsets of an acoustic tracker. None if there are none, or the fixes include them."""
    failed = np.isnan(offsets).any(axis=1)
    known: Mask = ~failed & np.asarray(offsets.any(axis=1))
    if failed.any():
        warnings.append(
            f"the towfish's offset is marked as faulty in {np.count_nonzero(failed):,} of its "
            "pings, and was not used there."
        )
    if not known.any() or course.from_ship > np.median(np.hypot(*offsets[known].T)) / 2:
        return None
    x, y = (filled(one, known) for one in offsets.T)
    # XTF does not say along which axes the offset is measured, and trackers offer both.
    on_map = np.column_stack([x, y])
    on_ship = x[:, None] * astern[:, ::-1] * (-1, 1) - y[:, None] * astern
    lengths = np.maximum(np.hypot(x, y), 1e-9)
    by_map, by_ship = (
        np.median(np.arccos(np.clip((one * astern).sum(axis=1) / lengths, -1, 1)))
        for one in (on_map, on_ship)
    )
    turned = by_ship < min(_ASTERN, by_map - _CLEARLY)
    warnings.append(
        f"positions were moved by the towfish's recorded offset of about {np.median(lengths):.0f} "
        f"m, read as {'starboard and ahead' if turned else 'east and north'}."
    )
    return np.asarray(on_ship if turned else on_map)


def _by_cable(pings: Array, course: Course, warnings: list[str]) -> Floats:
    """The layback of a straight cable down to the towfish's depth, if the fixes are the ship's."""
    known, nothing = (pings["cable"] > 0) & (pings["cable"] < _LONGEST), np.zeros(len(pings))
    if not known.any() or course.from_ship:
        return nothing
    cable = filled(pings["cable"], known)
    stated = f"it records {np.median(cable):.0f} m of cable out and no layback."
    if not course.of_ship:
        warnings.append(
            f"{stated} Its positions were taken for the towfish's own. If they are the ship's, "
            "contacts lie up to that far astern of where they are shown."
        )
        return nothing
    depth = filled(pings["depth"], (pings["depth"] > 0) & (pings["depth"] < _LONGEST))
    laybacks = np.sqrt(np.maximum(cable**2 - depth**2, 0))
    warnings.append(
        f"{stated} Positions were moved {np.median(laybacks):.0f} m astern, as if the cable were "
        f"straight{'' if depth.any() else ' and level'}. A cable that sags makes that too far."
    )
    return np.asarray(laybacks)
