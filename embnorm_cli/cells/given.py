"""`detect --rois`: nothing is scored, and the user's outlines get their traces."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from embnorm_cli.cells.motion import warn_of_motion
from embnorm_cli.cells.outputs import Measured
from embnorm_cli.cells.rois import Outlines, read_outlines
from embnorm_cli.cells.traces import Cell
from embnorm_cli.errors import InputError
from embnorm_cli.files.stamps import content_hash
from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Record
from embnorm_cli.run.choosing import Asked
from embnorm_cli.scene import Scene
from embnorm_cli.settings import OPTIONS
from embnorm_cli.support.machine import Resources

_SCORING = {"--profile", "--reference", "--together", "--contacts", "--html"}
# The fields of `settings` that have no value here.
_UNUSED = ("preset", "neighbors", "seed", "quantile", "min_area", "max_regions")


@dataclass(frozen=True, eq=False)
class Outlined(Alone):
    """In place of a scorer. Its `digest` is that of the file of outlines."""

    outlines: Outlines = field(kw_only=True)

    # The others would need scores, or repeat the user's own file.
    only_outputs: ClassVar[tuple[str, ...]] = ("overlay", "traces")

    @property
    def identity(self) -> str:
        return self.digest

    def detect(self, scene: Scene, resources: Resources, part: str = "") -> Measured:
        if scene.movie is None:
            raise InputError(
                f"--rois gives traces over time, and this is read as a still {scene.kind}",
                "Give a movie, or add --stack traces if its frames are slices or separate files.",
                option="--rois",
            )
        # Only a volume has several movies, which are named z000 and so on.
        plane = int(part.removeprefix("z")) + 1 if part else None
        cells = self.outlines.cells(scene.valid, resources.monitor, plane)
        warn_of_motion(scene, resources.monitor)
        settings = self.settings
        told = settings.described("") | dict.fromkeys(_UNUSED)
        told["nodata"] = "auto" if settings.nodata is None else settings.nodata
        told["rois"] = str(settings.value("rois"))
        regions = [_region(cell, scene) for cell in cells]
        facts = {"score": None, "threshold": None, "regions": regions}
        flat, none = np.where(scene.valid, np.float32(0), np.nan), np.zeros(scene.shape, np.uint8)
        return Measured(flat, none > 0, none, [], 0, 0, told, facts, cells)


def choose(asked: Asked) -> Outlined:
    """The file is read now, so that a bad one gets one line, and not one for each movie."""
    given = (OPTIONS[name] for name in asked.settings.given())
    scoring = [one.flag for one in given if one.shapes in ("graph", "mask")]
    for flag in (*scoring, *sorted(asked.given.flags & _SCORING)):
        raise InputError(
            f"{flag} does not apply with --rois, which measures your outlines and scores nothing",
            "Leave one of them out.",
            option=flag,
        )
    for flag in asked.given.flags & {"--stdin", "--watch"}:
        way_out = "Give the movies, or their folder, as INPUT."
        raise InputError(f"{flag} does not work with --rois", way_out, option=flag)
    path = asked.settings.value("rois")
    outlines = read_outlines(path, limit=asked.request.max_megapixels)
    return Outlined(asked.settings, asked.ignore, digest=content_hash([path]), outlines=outlines)


def _region(cell: Cell, scene: Scene) -> Record:
    """It has no hottest pixel, so its place is its centre."""
    row, col = map(round, cell.centre)
    box = cell.rows.min(), cell.columns.min(), cell.rows.max() + 1, cell.columns.max() + 1
    region = {"row": row, "col": col, "bbox": list(map(int, box)), "area": cell.rows.size}
    identity = {"cell": cell.number, "name": cell.name}
    return region | {"score": None} | identity | scene.placement.on_map(row, col)
