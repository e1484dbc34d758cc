"""Read a side-scan line in Triton's eXtended Triton Format as a waterfall, with its track."""

import math
from collections.abc import Collection
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from embnorm_cli.files.atomic import Writer
from embnorm_cli.files.raster import STREAMED_ABOVE, Opening, Plane, Raster, Rows, require_size
from embnorm_cli.files.signatures import unsupported
from embnorm_cli.files.writers import Stamp, write_large_png
from embnorm_cli.findings.detection import Decided
from embnorm_cli.scene import Placement, Scene
from embnorm_cli.settings import Settings
from embnorm_cli.sonar.fixes import navigate
from embnorm_cli.sonar.track import Track
from embnorm_cli.sonar.waterfall import Waterfall
from embnorm_cli.sonar.xtf_packets import Packets
from embnorm_cli.sonar.xtf_pings import pair_of, rows_of
from embnorm_cli.support.arrays import Array, Floats, thinned

_IBM_FLOAT, _IEEE_FLOAT, _DEGREES, _IN_GROUND_RANGE = 1, 5, 3, 2
_PINGS_FOR_SIGN = 200


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(path.open("rb"))
    packets = Packets(file)
    warnings = list(packets.damage)
    pair = pair_of(packets, opening.channel, warnings)
    infos: list[Any] = [info for _, info in pair]
    ground = [bool(info and info.CorrectionFlags == _IN_GROUND_RANGE) for info in infos]
    pings, sides, fixes = rows_of(packets, pair, ground, warnings)
    signed = [_is_signed(file, sides[:, side], infos[side]) for side in (0, 1)]

    def strengths(ping: int, which: int) -> Floats:
        """Of one side's echoes, in the order in which they are stored."""
        side, info = sides[ping, which], infos[which]
        words = _words(file, side, info)
        if words.itemsize == 4 and info.SampleFormat == _IEEE_FLOAT:
            values = np.nan_to_num(words.view("<f4"), posinf=0, neginf=0).astype(float)
        elif words.itemsize == 4 and info.SampleFormat == _IBM_FLOAT:
            values = (words & 0xFFFFFF) * 16.0 ** ((words >> 24 & 0x7F).astype(int) - 70)
        else:
            values = (words.view(f"<i{words.itemsize}") if signed[which] else words).astype(float)
        return np.asarray(np.abs(values) * 2.0 ** -int(np.clip(side["weight"], -60, 60)))

    waterfall = Waterfall(sides, strengths, pings["altitude"], ground, warnings)
    shape = len(sides), 2 * waterfall.half
    require_size(*shape, 1, max(opening.limit, opening.streamed_limit))

    def read(time: int, depth: int) -> Plane:
        require_size(*shape, 1, opening.limit)
        return waterfall.rows(slice(None))

    course = navigate(pings, fixes, packets.header.NavUnits == _DEGREES, warnings)
    placement = Placement(subject="sonar", own=Track(pings, course, waterfall, warnings))
    rows = Rows(shape, waterfall.rows) if math.prod(shape) > STREAMED_ABOVE else None
    return Raster(read, placement=placement, warnings=tuple(warnings), rows=rows)


def _is_signed(file: BinaryIO, sides: Array, info: Any) -> bool:
    """Whether a channel's integers have a sign. `sides` has its place in every ping.

    UniPolar is 0 for signed samples, but many writers never set it, so the samples must agree.
    """
    heard = sides[sides["count"] > 0]
    if not heard.size or info.UniPolar:
        return False
    words = np.concatenate([_words(file, one, info) for one in thinned(heard, _PINGS_FOR_SIGN)])
    # From -1 to 1. Unsigned samples that pass half of their scale come in at -1, and thin out
    # towards 0. Signed ones do the opposite.
    values = words.view(f"<i{words.itemsize}") / (256**words.itemsize / 2)
    below = values < 0
    if not below.any():
        # Negative samples in the other pings are noise, unless echoes near the top of the scale.
        return bool(values.max() < 0.5 and np.mean(values < 1 / 64) > 0.05)
    if 0.3 < below.mean() < 0.7 and np.median(np.abs(values)) < 0.25:
        return True
    # Clipped unsigned samples pile up on one value just below 0, so the commonest does not count.
    levels, counts = np.unique(values[below], return_counts=True)
    if len(levels) == 1:
        beside = values[(np.roll(below, 1) | np.roll(below, -1)) & ~below]
        return bool(beside.size and np.median(beside) < 1 / 32)
    counts[np.argmax(counts)] = 0
    near, far = counts[levels > -0.25].sum(), counts[levels < -0.5].sum()
    return bool(near > 2 * far and np.count_nonzero(~below & (values < 0.25)) > near / 2)


def _words(file: BinaryIO, side: Any, info: Any) -> Array:
    width = info.BytesPerSample
    if width not in (1, 2, 4):
        raise unsupported(f"samples of {width} bytes")
    file.seek(side["offset"])
    return np.frombuffer(file.read(int(side["count"]) * width), f"<u{width}")


def writers(
    names: Collection[str], scene: Scene, found: Decided, settings: Settings, stamp: Stamp
) -> dict[str, Writer]:
    """The waterfall is written a band at a time, as a line may not fit in memory."""

    def band(rows: slice) -> Array:
        return scene.cut(rows, slice(0, scene.full_shape[1])).pixels[..., 0]

    return {"waterfall": partial(write_large_png, shape=scene.full_shape, band=band, stamp=stamp)}
