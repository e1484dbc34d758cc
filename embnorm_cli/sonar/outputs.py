"""The one output that only a raw side-scan line has: its waterfall."""

from collections.abc import Collection
from functools import partial

from embnorm_cli.files.atomic import Writer
from embnorm_cli.files.writers import Stamp, write_large_png
from embnorm_cli.findings.detection import Decided
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array


def writers(
    names: Collection[str], scene: Scene, found: Decided, settings: Settings, stamp: Stamp
) -> dict[str, Writer]:
    """It is written a band at a time, as a line may not fit in memory."""

    def band(rows: slice) -> Array:
        return scene.cut(rows, slice(0, scene.full_shape[1])).pixels[..., 0]

    return {"waterfall": partial(write_large_png, shape=scene.full_shape, band=band, stamp=stamp)}
