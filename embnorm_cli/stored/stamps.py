"""Read the stamp of an output: which file and settings it came from, and what was found."""

import hashlib
import json
import zipfile
from collections.abc import Iterable
from pathlib import Path

import tifffile
from PIL import Image

from embnorm_cli.errors import InputError
from embnorm_cli.readers.formats import unreadable
from embnorm_cli.readers.formats.tiff_pages import require_whole_page
from embnorm_cli.readers.formats.tiff_rows import read_rows
from embnorm_cli.stored.cell_files import members_hash
from embnorm_cli.stored.writers import STAMP_KEY, Stamp
from embnorm_cli.support.arrays import Floats

STAMP_VERSION = 1
# Where a stamp holds the hash of each table.
TABLE_KEYS = {"traces": "table", "cells": "cells_table"}


def content_hash(paths: Iterable[Path]) -> str:
    """SHA-256 of the files' bytes, one after the other."""
    digest = hashlib.sha256()
    try:
        for path in paths:
            with path.open("rb") as file:
                hashlib.file_digest(file, lambda: digest)
    except OSError as error:
        raise unreadable(error) from None
    return digest.hexdigest()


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


def require_own(paths: Iterable[Path], ours: Stamp) -> None:
    """Refuse to replace a file that came from another source, or not from us at all."""
    found = {path: read_stamp(path) for path in paths if path.is_file()}
    for path, stamp in found.items():
        if stamp is not None and not same_source(stamp, ours):
            raise InputError(
                f"{path} holds the result for {stamp['source']}. "
                "Use another folder with -o, or --overwrite to replace it."
            )
    # Beside an output of this source, a file that no longer opens is a damaged one of ours.
    for path, stamp in found.items():
        if stamp is None and (is_intact(path) or not any(found.values())):
            raise InputError(
                f"{path} exists and is not an output of embnorm, or was edited since. "
                "Use another folder with -o, or --overwrite to replace it."
            )


def same_source(stamp: Stamp, ours: Stamp) -> bool:
    """The same content; or the same place, also if the project was moved, copied or linked to."""
    if any(key in stamp and stamp[key] == ours[key] for key in ("sha256", "source", "relative")):
        return True
    try:
        return Path(stamp["source"]).samefile(ours["source"])
    except (OSError, ValueError):
        return False
