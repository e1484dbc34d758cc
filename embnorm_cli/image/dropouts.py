"""Find where a picture was lost and nobody said so. A gate has not seen what lay there."""

import math

import numpy as np
from scipy import ndimage

from embnorm_cli.image.fill import outline
from embnorm_cli.scene import Scene
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Mask, in_blocks, odd

# A large scene is searched on every nth pixel, so that about this many values are left.
_SEARCHED_VALUES = 4_000_000
# A blank block is this many pixels thick. It covers this share, or runs from edge to edge.
# The score itself finds a smaller one.
_THICK, _LEAST_AREA = 5, 0.05
# This share of a block's border runs straight for so many pixels, and has noise beside it.
_OF_THE_BORDER, _STRAIGHT = 0.6, 9
_LINES = np.ones((1, _STRAIGHT), bool), np.ones((_STRAIGHT, 1), bool)
# If more than this share of the rest is level too, the picture is a drawing.
_MOST_LEVEL = 0.4
# Two blocks of JPEG on either side of a pixel.
_SMEAR = 33
# A turned picture fills this share of its rectangle, and comes this near to each side.
# A warp between map projections shears it by a few degrees.
_RECTANGULAR, _NEAR_A_SIDE = 0.94, 0.05
# A rectangle that fills this share of its upright box was not turned.
_UPRIGHT = 0.97


def dropouts_of(scene: Scene, *, blocks: bool) -> tuple[Mask, float]:
    """Where there is fill that nobody declared, and its share. `blocks` adds blank ones."""
    if scene.fill_frames:
        return np.ones(scene.shape, bool), scene.fill_share
    lost = np.zeros(scene.shape, bool)
    if scene.fill is not None:
        # Only the empty corners of a turned picture are excused, never a frame or a caption.
        framing = lost if scene.framing is None else scene.framing
        unseen = framing if _is_only_turned(scene.valid | framing) else scene.fill
        # A lossy codec may have smeared the solid parts of a declared hole.
        declared = ndimage.minimum_filter(~scene.valid & ~scene.fill, _THICK)
        lost = unseen & ~ndimage.maximum_filter(declared, _SMEAR)
    if blocks:
        lost |= _blank_blocks(scene)
    if lost.any() and (water := provided("water", scene.kind)):
        lost &= ~water(scene)
    return lost, float(lost.mean())


def _blank_blocks(scene: Scene) -> Mask:
    """Areas of any one value, cut with straight edges out of a picture that has noise.

    A truncated JPEG leaves such an area, and so does a lost tile. Its edge is too common to
    score high. Glare and shadow have no straight edge.
    """
    step = odd(1 + math.isqrt(scene.pixels.size // _SEARCHED_VALUES))
    pixels, valid = scene.pixels[::step, ::step], scene.valid[::step, ::step]
    # A pixel is level if it equals the four next to it.
    level = valid.copy()
    for lines, flat in ((pixels, level), (pixels.swapaxes(0, 1), level.T)):
        same = (lines[1:] == lines[:-1]).all(axis=2)
        flat[1:] &= same
        flat[:-1] &= same
    labels, _ = ndimage.label(ndimage.minimum_filter(level, _THICK - 2))
    blocks, sizes = np.zeros_like(level), np.bincount(labels.ravel())
    for number, place in enumerate(ndimage.find_objects(labels), 1):
        spans = np.equal(labels[place].shape, labels.shape).any()
        if spans or sizes[number] >= _LEAST_AREA * np.count_nonzero(valid):
            block = ndimage.maximum_filter(labels == number, _THICK)
            inner, outer = (ndimage.maximum_filter(block, size) for size in (3, 5))
            border = outer & ~inner & valid
            straight = np.any([ndimage.binary_opening(border, line) for line in _LINES], axis=0)
            if np.count_nonzero(straight & ~level) > _OF_THE_BORDER * np.count_nonzero(border):
                blocks |= block
    if blocks.any() and level[valid & ~blocks].mean() > _MOST_LEVEL:
        blocks[:] = False
    return in_blocks(blocks, step, scene.shape) & scene.valid


def _is_only_turned(data: Mask) -> bool:
    """Whether `data` is a whole rectangle that was turned, in a frame that just holds it.

    A scan or a map sheet looks so once it is straightened. Its corners never held anything.
    """
    from shapely import MultiPoint

    ends = outline(data)
    ends[len(ends) // 2 :, 1] += 1  # To the far side of each row's last pixel.
    points = MultiPoint(ends)
    margins = np.abs(np.subtract(points.bounds, (0, 0, *data.shape))) / (data.shape * 2)
    area = points.minimum_rotated_rectangle.area
    return bool(
        margins.max() < _NEAR_A_SIDE
        # Turning a picture costs at most about half of the frame, and an upright one is a crop.
        and 0.45 * data.size < area < _UPRIGHT * points.envelope.area
        and np.count_nonzero(data) > _RECTANGULAR * area
    )
