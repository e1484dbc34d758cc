"""Find a frame: a quiet area of one colour along the border, around one convex, busier picture.

A scanner's lid, the dark around an eyepiece, a figure's margin and a program's window are frames.
"""

import math

import numpy as np
from scipy import ndimage

from embnorm_cli.image.fill import convex_hull, is_drawn
from embnorm_cli.support.arrays import Array, Mask, in_blocks

# The frame is searched on about this many pixels.
_SEARCHED = 300_000
# This share of the border is within so many levels of one colour. So many corners are frame.
_OF_THE_BORDER, _QUIET, _CORNERS = 0.55, 8, 3
# The picture differs from the frame by this many times the frame's noise, and so many levels.
_NOISES, _LEAST_STEP = 4, 6
# Text, ticks and lines are thinner than this many pixels.
_THICK = 7
# A piece with this share of the largest one's area is a part of the picture.
_PIECE = 0.15
# The picture covers this share of the image, and fills this share of its hull.
_LEAST_PICTURE, _CONVEX = 0.25, 0.8
# The frame covers this share of the image. This share of it may be text, bars and the like.
_LEAST_FRAME, _MOST_MARKED = 0.03, 0.3
# The picture's values spread this many times as far as the frame's. At most this share is flat.
_BUSIER, _MOST_FLAT = 2, 0.7
# Within this share of its side, the picture reaches this share of its contrast with the frame.
_SOFTEST, _RISEN = 0.06, 0.9
# That contrast is this many times the frame's noise. A lamp's falloff into dark corners is less.
_CONTRAST = 20
# A thing on the frame has this share of that contrast, and is this many pixels thick.
_STANDS_OUT, _SOLID = 0.3, 5
# A rectangle fills this share of its box.
_RECTANGULAR = 0.92
# So many pixels around a thing that lies on the frame are kept, so that patches fit on it.
_ROOM = 16
# So many more pixels go with the frame: a line around the picture, or a codec's ripples.
_RIM = 3
# There is no such line if the contrast there is the picture's own, to within this share.
_ALIKE = 0.35


def find_frame(levels: Array, valid: Mask) -> Mask | None:
    """The frame of an 8-bit picture (rows, columns, channels), with whatever is written in it."""
    step = 1 + math.isqrt(valid.size // _SEARCHED)
    pixels, seen = levels[::step, ::step], valid[::step, ::step]
    sides = [pixels[at][seen[at]] for at in (0, -1, np.s_[:, 0], np.s_[:, -1])]
    if not all(len(side) for side in sides):
        return None
    colour = np.median(np.concatenate(sides), axis=0).astype(np.int16)
    border = np.abs(np.concatenate(sides) - colour).max(axis=1)
    if np.mean(border <= _QUIET) < _OF_THE_BORDER:
        return None
    away = np.maximum.reduce([np.abs(pixels[..., i] - one) for i, one in enumerate(colour)])
    noise = float(border[border <= _QUIET].mean())
    marked = (away > max(_LEAST_STEP, _NOISES * noise)) & seen
    hull = _picture(marked)
    # On an even ground with nothing on it, the edge of the picture is known exactly.
    even = hull is not None and not away[~ndimage.maximum_filter(hull, _THICK)].any()
    hull = convex_hull(away > 0) if even else hull
    if hull is None or np.count_nonzero(~hull[[0, 0, -1, -1], [0, -1, 0, -1]]) < _CORNERS:
        return None
    if np.mean(~hull & seen) < _LEAST_FRAME or marked[~hull].mean() > _MOST_MARKED:
        return None
    depth = ndimage.distance_transform_edt(hull).round().astype(int)
    softest = max(2, round(_SOFTEST * math.sqrt(hull.sum())))
    rise = ndimage.mean(away, depth, np.arange(1, min(2 * softest, depth.max()) + 1))
    rim = int(np.argmax(rise >= _RISEN * rise[-1]))
    # A picture that was pasted onto an even ground has neither a line nor ripples around it.
    pasted = step == 1 and even and np.allclose(rise[:_RIM], rise[-1], _ALIKE)
    inside = depth > (0 if pasted else rim + _RIM)
    if rim > softest or not (inside & seen).any() or is_drawn(away, marked & hull, _MOST_FLAT):
        return None
    quiet = away[~hull & ~marked].std()
    if rise[-1] < _CONTRAST * max(1, noise) or away[inside].std() < _BUSIER * quiet:
        return None
    # Solid things on the frame may be findings. A rectangle is a colour bar or a button.
    marks = (away > _STANDS_OUT * rise[-1]) & ~hull
    solid = ndimage.maximum_filter(ndimage.minimum_filter(marks, _SOLID), _SOLID)
    for place in ndimage.find_objects(ndimage.label(solid)[0]):
        if solid[place].mean() >= _RECTANGULAR:
            solid[place] = False
    inside |= ndimage.maximum_filter(solid, 2 * _ROOM + 1)
    return in_blocks(~inside, step, valid.shape)


def _picture(marked: Mask) -> Mask | None:
    """The hull of the large, thick pieces of `marked`, if they are one convex picture."""
    if marked.mean() < _LEAST_PICTURE * _CONVEX:
        return None
    # A picture may have the frame's colour in specks, so most of a square is enough.
    thick = ndimage.uniform_filter(marked.astype(np.float32), _THICK) > _CONVEX
    thick = ndimage.maximum_filter(ndimage.minimum_filter(thick, 3), _THICK) & marked
    labels = ndimage.label(thick)[0]
    sizes = np.bincount(labels[thick], minlength=1)
    pieces = thick & (sizes >= _PIECE * sizes.max())[labels]
    if pieces.mean() < _LEAST_PICTURE * _CONVEX:
        return None
    hull = convex_hull(pieces)
    return hull if hull.mean() >= _LEAST_PICTURE and pieces[hull].mean() >= _CONVEX else None
