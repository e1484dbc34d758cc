"""Tell an output as embnorm wrote it from one that was edited or damaged since."""

import hashlib
import re
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile

from embnorm_cli.readers.beside import head_of
from embnorm_cli.stored.atomic import Writer
from embnorm_cli.stored.stamps import is_intact
from embnorm_cli.stored.writers import STAMP_KEY, UNSEALED, Stamp

_SEAL = re.compile(rb'(?<=\{"seal": ")[0-9a-f]{64}')
# The seal is the stamp's first key, and the stamp comes before the pixels.
_HEAD = 4096
_STARTS = {".png": b"\x89PNG", ".tif": b"II", ".zip": b"PK"}


def write_sealed(writer: Writer, file: BinaryIO) -> None:
    """Write a stamped PNG or TIFF, then put the hash of the whole file into its stamp."""
    writer(file)
    head, seal = _head_and_seal(file)
    head = _SEAL.sub(seal.encode(), head, count=1)
    if head.startswith(_STARTS[".png"]):
        head += zlib.crc32(head[37:]).to_bytes(4)
    file.seek(0)
    file.write(head)


def _head_and_seal(file: BinaryIO) -> tuple[bytes, str]:
    """The file's start, which holds the seal, and the hash of the file with a blank seal."""
    file.seek(0)
    head = file.read(_HEAD)
    if head.startswith(_STARTS[".png"]):
        file.seek(0)
        head = file.read(41 + int.from_bytes(head[33:37]))
        file.read(4)  # The checksum of the stamp's chunk depends on the seal.
    digest = hashlib.sha256(_SEAL.sub(UNSEALED.encode(), head, count=1))
    while block := file.read(1 << 20):
        digest.update(block)
    return head, digest.hexdigest()


def is_unchanged(path: Path, stamp: Stamp | None) -> bool:
    """Whether the file, whose stamp this is, is whole and as embnorm wrote it."""
    if stamp is None:
        return False
    if path.suffix in (".csv", ".zip"):  # Once edited, these have no stamp.
        return is_intact(path)
    try:
        if stamp[STAMP_KEY] == 1:
            return is_intact(path) and _looks_unedited(path, stamp)
        with path.open("rb") as file:
            return _head_and_seal(file)[1] == stamp.get("seal")
    except OSError:
        return False


def is_damaged(path: Path) -> bool:
    """Whether it starts as its name says, or is blank, but does not decode."""
    head = head_of(path)
    return (not any(head) or head.startswith(_STARTS.get(path.suffix, b""))) and not is_intact(path)


def _looks_unedited(path: Path, stamp: Stamp) -> bool:
    """Stamp 1 has no seal. But an editor packs a file in its own way, and labels can be counted."""
    if path.suffix == ".png":
        if path.name.endswith(("_traces.png", "_explain.png")):  # Matplotlib packed these.
            return True
        with path.open("rb") as file:
            file.seek(45 + int.from_bytes(file.read(41)[33:37]))
            chunk = file.read(10)
        # The top bit of zlib's second byte is clear only at the fast levels, which we use.
        return chunk[4:8] == b"IDAT" and chunk[9] < 0x80
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        # A program that edits in place moves the directory behind the pixels.
        if page.software != STAMP_KEY or page.offset > min(page.dataoffsets):
            return False
        if page.is_tiled or not path.name.endswith("_labels.tif"):
            return True
        labels = page.asarray()
    regions = stamp["result"]["regions"]
    for number, region in enumerate(regions, 1):
        top, left, bottom, right = region["bbox"]
        if np.count_nonzero(labels[top:bottom, left:right] == number) != region["area"]:
            return False
    return bool(np.count_nonzero(labels) == sum(region["area"] for region in regions))
