"""`--quantile auto`: a mask that is as large as what stands out.

The heat gives a first outline. The pixels then correct it twice: what looks like the inside is
drawn in, and a spot that the heat has blurred shrinks to the pixels that differ from their ground.
"""

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.regions import STANDS_OUT, label_connected, least_to_stand_out, median_of
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats, Mask, block_sums, odd

# On a log scale from the median to the peak, no cut lies lower.
_LOWEST_CUT = 0.33
# On that scale, what a pixel gains by looking like the inside of the first outline.
_GAIN = 0.2
# Looks are compared on a copy with at most this side, blurred by these shares of its side.
_SIDE, _COLOUR_BLURS, _TEXTURE_BLUR = 640, (0.003, 0.01), 0.008
# A region of up to so many pixels may be a blurred spot. Its ground is a ring of this width.
_SPOT_AREA, _RING = 700, 4
# A spot differs from its ground by so many spreads, and its pixels by this share of that.
_SPOT_CONTRAST, _SPOT_CUT = 4, 0.35
_SAMPLE = 1 << 18


def fitted_mask(heatmap: Floats, scene: Scene, medians: float = STANDS_OUT) -> Mask:
    """Empty where nothing stands out. The heatmap may have any unit."""
    valid = ~np.isnan(heatmap)
    peak = float(np.nanmax(heatmap))
    median = max(median_of(heatmap), 1e-9 * peak)
    if not (strong := heatmap > least_to_stand_out(heatmap, peak, medians)).any():
        return np.asarray(strong)
    heat = np.log(np.fmax(heatmap / np.float32(median), 1e-3))
    mask = _outline(heat, valid, strong)
    if scene.movie:  # Its mean frame does not show what was active.
        return mask
    heat += _GAIN * heat.max() * _likeness(scene.pixels, valid, mask)
    mask = _outline(heat, valid, strong)
    _shrink_spots(mask, scene.pixels, valid)
    return mask


def _outline(heat: Floats, valid: Mask, strong: Mask) -> Mask:
    """Cut a log heat where its square root, an amplitude, splits best. Keep the `strong` parts."""
    peak = float(heat.max())
    sample = np.r_[heat[valid][:: odd(1 + heat.size // _SAMPLE)], peak]
    level = max(2 * np.log(_best_split(np.exp(sample / 2))), _LOWEST_CUT * peak)
    labels = label_connected((heat > level) & valid)
    kept = np.zeros(int(labels.max()) + 1, bool)
    kept[labels[strong]] = True
    kept[0] = False
    return np.asarray(kept[labels])


def _best_split(values: Floats) -> float:
    """Otsu's threshold, without bins: a peak can be thousands of times the other values."""
    values = np.sort(values.astype(np.float64))
    below = np.arange(1, len(values))
    excess = np.cumsum(values - values.mean())[:-1]
    best = int(np.argmax(excess**2 / (below * (len(values) - below))))
    return float(values[best : best + 2].mean())


def _likeness(pixels: Array, valid: Mask, inside: Mask) -> Floats:
    """From 0 where a pixel looks like the ground, to 1 where it looks like the `inside`.

    This is Fisher's linear discriminant on colour and texture.
    """
    step = min(-(-max(valid.shape) // _SIDE), *valid.shape)
    share = block_sums(inside.astype(np.float32), step)
    ground = (share == 0) & (block_sums(valid.astype(np.float32), step) == step**2)
    if not share.any() or ground.sum() < _SIDE:
        return np.zeros(valid.shape, np.float32)
    looks = _looks([block_sums(plane, step) for plane in _planes(pixels, valid)])
    looks /= looks[::3, ::3].std(axis=(0, 1)) + 1e-9
    usual = looks[ground][:: odd(1 + 8 * ground.size // _SAMPLE)]
    looks -= usual.mean(axis=0)
    apart = np.average(looks[share > 0], axis=0, weights=share[share > 0])
    axis = np.linalg.solve(np.cov(usual.T) + 0.02 * np.eye(len(apart)), apart)
    like = np.clip(looks @ (axis / max(float(apart @ axis), 1e-9)).astype(np.float32), 0, 1)
    full = Image.fromarray(like).resize(valid.shape[::-1], Image.Resampling.BILINEAR)
    return np.asarray(np.asarray(full) * valid)


def _planes(pixels: Array, valid: Mask) -> list[Floats]:
    """At most three channels, in no unit. The usual value is 0, as is a pixel that is left out."""
    sample = pixels[valid][:: odd(1 + 16 * valid.size // _SAMPLE)].astype(np.float64)
    usual, spread = np.median(sample, axis=0), float(np.abs(sample - sample[0]).max()) or 1.0
    planes: list[Floats] = []
    for bands in np.array_split(np.arange(len(usual)), min(3, len(usual))):
        plane = np.zeros(valid.shape, np.float32)
        for band in bands:
            plane += np.where(valid, (pixels[..., band] - usual[band]) / spread, 0)
        planes.append(plane / len(bands))
    return planes


def _looks(planes: list[Floats]) -> Floats:
    """For each pixel, the colours around it and the strength of the slopes in two directions."""
    grey, side = np.mean(planes, axis=0), max(planes[0].shape)
    looks = [ndimage.gaussian_filter(one, side * blur) for one in planes for blur in _COLOUR_BLURS]
    least = 1e-5 * grey.var() + 1e-12
    for blur in (0.7, 2.1):
        smooth = ndimage.gaussian_filter(grey, blur)
        for axis in (0, 1):
            slope = ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis)
            looks.append(np.log(ndimage.gaussian_filter(slope**2, side * _TEXTURE_BLUR) + least))
    return np.stack(looks, axis=2)


def _shrink_spots(mask: Mask, pixels: Array, valid: Mask) -> None:
    """In place. Patches blur a point target to several times its size."""
    labels = label_connected(mask)
    areas = np.bincount(labels[mask])
    for number, tight in enumerate(ndimage.find_objects(labels), 1):
        if areas[number] > _SPOT_AREA:
            continue
        box = tuple(slice(max(side.start - _RING, 0), side.stop + _RING) for side in tight)
        spot = labels[box] == number
        ring = ndimage.binary_dilation(spot, iterations=_RING) & (labels[box] == 0) & valid[box]
        if not ring.any():
            continue
        near = np.where(valid[box][..., None], pixels[box], 0).astype(np.float64)
        apart = np.linalg.norm(near - np.median(near[ring], axis=0), axis=2)
        contrast = np.quantile(apart[spot], 0.99)
        if contrast > _SPOT_CONTRAST * np.sqrt(np.mean(apart[ring] ** 2)):
            mask[box][spot] = ndimage.binary_fill_holes(apart > _SPOT_CUT * contrast)[spot]
