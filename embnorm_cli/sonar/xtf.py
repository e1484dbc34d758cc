"""Read a side-scan line in an XTF file as a waterfall, with the track of its towfish."""

import math
from pathlib import Path

from embnorm_cli.files.raster import STREAMED_ABOVE, Opening, Plane, Raster, Rows, require_size
from embnorm_cli.scene import Placement
from embnorm_cli.sonar.fixes import navigate
from embnorm_cli.sonar.track import track_of
from embnorm_cli.sonar.waterfall import Waterfall, swath_of
from embnorm_cli.sonar.xtf_pings import index_line
from embnorm_cli.sonar.xtf_samples import is_signed, read_samples
from embnorm_cli.support.arrays import Floats


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(path.open("rb"))
    line = index_line(file, opening.channel)
    sides, warnings = line.sides, line.warnings
    swath = swath_of(sides["count"], sides["near"], sides["far"])
    shape = len(sides), 2 * swath.half
    require_size(*shape, 1, max(opening.limit, opening.streamed_limit))
    signed = [is_signed(file, sides[:, side], line.infos[side]) for side in (0, 1)]

    def samples(ping: int, side: int) -> Floats:
        return read_samples(file, sides[ping, side], line.infos[side], signed=signed[side])

    waterfall = Waterfall(swath, samples, line.pings["altitude"], ground=line.ground)
    warnings += waterfall.warnings

    def band(rows: slice) -> Plane:
        pixels, valid = waterfall.rows(rows)
        return Plane(pixels[..., None], valid)

    def read(time: int, depth: int) -> Plane:
        require_size(*shape, 1, opening.limit)
        return band(slice(None))

    metres = swath.sample if swath.ranged else None
    track = track_of(
        line.pings,
        navigate(line.pings, line.fixes, line.in_degrees, warnings),
        warnings,
        half=swath.half,
        sample=metres,
        altitudes=waterfall.altitude,
        ground=line.ground,
    )
    rows = Rows(shape, band) if math.prod(shape) > STREAMED_ABOVE else None
    return Raster(
        read, placement=Placement(subject="sonar", own=track), warnings=tuple(warnings), rows=rows
    )
