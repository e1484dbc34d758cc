"""Write regions as an ImageJ ROI set."""

import zipfile
from typing import BinaryIO

import numpy as np

from embnorm_cli.files.stamps import members_hash
from embnorm_cli.files.writers import Stamp, stamp_text
from embnorm_cli.support.arrays import Integers

# Each ROI of our sets has these properties, which ImageJ keeps when it is renamed or reshaped:
# its cell's number, and the highest number in the set.
NUMBER_PROPERTY, LAST_PROPERTY = "embnorm_cell", "embnorm_last"


def write_roi_set(file: BinaryIO, shapes: list[list[Integers]], stamp: Stamp) -> None:
    """An ImageJ ROI set. A shape is one ring of pixel corners (x, y), or more if it has holes."""
    with zipfile.ZipFile(file, "w") as archive:
        for number, rings in enumerate(shapes, 1):
            # A ZipInfo has a fixed date, so that a rerun gives the same bytes.
            archive.writestr(zipfile.ZipInfo(f"{number:04d}.roi"), _roi(rings, number, len(shapes)))
        # Readers take every member for a ROI, and a comment holds only 64 kB.
        short = {key: value for key, value in stamp.items() if key != "result"}
        archive.comment = stamp_text(short | {"members": members_hash(archive)}).encode()


def _roi(rings: list[Integers], number: int, last: int) -> bytes:
    from roifile import ROI_TYPE, ImagejRoi

    roi = ImagejRoi.frompoints(rings[0], name=f"{number:04d}")
    roi.roitype = ROI_TYPE.POLYGON
    roi.props = f"{NUMBER_PROPERTY}: {number}\n{LAST_PROPERTY}: {last}\n"
    if rings[1:]:
        # A composite is a path of steps: 0 moves to a point, 1 draws to one, and 4 closes.
        path = [np.r_[np.c_[np.arange(len(ring)) > 0, ring].ravel(), 4] for ring in rings]
        roi.multi_coordinates = np.concatenate(path).astype(np.float32)
        roi.roitype, roi.shape_roi_size = ROI_TYPE.RECT, len(roi.multi_coordinates)
        roi.integer_coordinates, roi.n_coordinates = None, 0
        roi.right, roi.bottom = np.vstack(rings).max(axis=0).tolist()
    return roi.tobytes()
