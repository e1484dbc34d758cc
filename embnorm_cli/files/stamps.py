"""Read the stamp of an output, and tell whether the file is still as embnorm wrote it."""

import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np
import tifffile
from PIL import Image

from embnorm_cli.files.atomic import Writer
from embnorm_cli.files.signatures import head_of, unreadable
from embnorm_cli.files.writers import STAMP_KEY, UNSEALED, Stamp, members_hash
from embnorm_cli.support.arrays import Floats

STAMP_VERSION = 2
# Where a stamp holds the hash of each table.
TABLE_KEYS = {"traces": "table", "cells": "cells_table"}
_SEAL = re.compile(rb'(?<=\{"seal": ")[0-9a-f]{64}')
# The seal is the stamp's first key, and the stamp comes before the pixels.
_HEAD = 4096
_STARTS = {".png": b"\x89PNG", ".tif": b"II", ".zip": b"PK"}


def content_hash(paths: Iterable[Path]) -> str:
    """SHA-256 of the files' bytes, one after the other."""
    return running_hashes(paths)[-1]


def running_hashes(paths: Iterable[Path]) -> list[str]:
    """The `content_hash` of the first file, of the first two, and so on."""
    digest, hashes = hashlib.sha256(), []
    try:
        for path in paths:
            with path.open("rb") as file:
                hashes.append(hashlib.file_digest(file, lambda: digest).hexdigest())
    except OSError as error:
        raise unreadable(error) from None
    return hashes


def read_stamp(path: Path) -> Stamp | None:
    """The stamp in `path`, or None if it is missing, unreadable or not our file."""
    try:
        if not path.is_file():  # A pipe would block.
            return None
        if path.suffix == ".csv":
            # A table has no room for a stamp. That of the traces' figure holds the table's hash.
            stem, _, name = path.stem.rpartition("_")
            theirs = read_stamp(path.with_name(f"{stem}_traces.png"))
            fits = theirs and theirs.get(TABLE_KEYS[name]) == content_hash([path])
            return theirs if fits else None
        if path.suffix == ".tif":
            with tifffile.TiffFile(path) as tiff:
                text = tiff.pages.first.description.rpartition(f"\n{STAMP_KEY}=")[2]
        elif path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                text, members = archive.comment.decode(), members_hash(archive)
            if json.loads(text).get("members", members) != members:
                return None
        else:
            with path.open("rb") as file:
                length = int.from_bytes(file.read(41)[33:37])
                text = file.read(length).decode().removeprefix(f"{STAMP_KEY}\0")
        stamp: Stamp = json.loads(text)
        return stamp if stamp[STAMP_KEY] >= 1 and isinstance(stamp["source"], str) else None
    except Exception:
        return None


def is_intact(path: Path) -> bool:
    """Whether an output decodes to its end, checksums included."""
    try:
        if path.suffix == ".tif":
            from embnorm_cli.files.formats.tiff.pages import require_whole_page

            with tifffile.TiffFile(path) as tiff:
                require_whole_page(page := tiff.pages.first)
                pieces = page.segments(maxworkers=1, buffersize=1 << 24)
                return all(piece is not None for piece, *_ in pieces)
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return archive.testzip() is None
        if path.suffix == ".csv":
            return path.is_file()
        Image.MAX_IMAGE_PIXELS = None
        with Image.open(path, formats=["PNG"]) as image:
            image.verify()
        return True
    except Exception:
        return False


def read_heatmap(path: Path, step: int) -> Floats:
    """Every `step`-th pixel of a heatmap that we wrote."""
    from embnorm_cli.files.formats.tiff.pages import read_rows

    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        return page.asarray() if step == 1 else read_rows(page, slice(0, None, step))[..., 0]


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
