"""Read a side-scan line in an XTF file as a waterfall, with the track of its towfish."""

import math
from pathlib import Path

from embnorm_cli.readers.formats.xtf_pings import index_line, read_samples
from embnorm_cli.readers.placement import Placement
from embnorm_cli.readers.raster import STREAMED_ABOVE, Opening, Plane, Raster, Rows, require_size
from embnorm_cli.sonar.track import track_of
from embnorm_cli.sonar.waterfall import Waterfall, swath_of
from embnorm_cli.support.arrays import Floats


def open_file(path: Path, opening: Opening) -> Raster:
    """Open `path`, which stays open until `opening.cleanup` ends."""
    file = opening.cleanup.enter_context(path.open("rb"))
    line = index_line(file, opening.channel)
    sides = line.pings["sides"]
    swath = swath_of(sides["count"], sides["near"], sides["far"])
    shape = len(sides), 2 * swath.half
    require_size(*shape, 1, max(opening.limit, opening.streamed_limit))

    def samples(ping: int, side: int) -> Floats:
        return read_samples(file, sides[ping, side], line.infos[side])

    waterfall = Waterfall(swath, samples, line.pings["altitude"], both_sides=all(line.infos))

    def band(rows: slice) -> Plane:
        pixels, valid = waterfall.rows(rows)
        return Plane(pixels[..., None], valid)

    def read(time: int, depth: int) -> Plane:
        require_size(*shape, 1, opening.limit)
        return band(slice(None))

    metres = swath.sample if swath.ranged else None
    track = track_of(line.pings, line.in_degrees, swath.half, metres, waterfall.altitude)
    rows = Rows(shape, band) if math.prod(shape) > STREAMED_ABOVE else None
    return Raster(read, placement=Placement(track=track), warnings=tuple(line.warnings), rows=rows)
