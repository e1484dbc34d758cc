"""Read the stamp of an output: which file and settings it came from, and what was found."""

import hashlib
import json
import zipfile
from collections.abc import Iterable
from pathlib import Path

import tifffile
from PIL import Image

from embnorm_cli.readers.formats import unreadable
from embnorm_cli.readers.formats.tiff_pages import require_whole_page
from embnorm_cli.readers.formats.tiff_rows import read_rows
from embnorm_cli.stored.cell_files import members_hash
from embnorm_cli.stored.writers import STAMP_KEY, Stamp
from embnorm_cli.support.arrays import Floats

STAMP_VERSION = 2
# Where a stamp holds the hash of each table.
TABLE_KEYS = {"traces": "table", "cells": "cells_table"}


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
            return (
                theirs if theirs and theirs.get(TABLE_KEYS[name]) == content_hash([path]) else None
            )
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
            with tifffile.TiffFile(path) as tiff:
                require_whole_page(page := tiff.pages.first)
                return all(
                    piece is not None
                    for piece, *_ in page.segments(maxworkers=1, buffersize=1 << 24)
                )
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
    with tifffile.TiffFile(path) as tiff:
        page = tiff.pages.first
        return page.asarray() if step == 1 else read_rows(page, slice(0, None, step))[..., 0]
