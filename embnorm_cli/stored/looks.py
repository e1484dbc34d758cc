"""A cache of what the network made of each contact, by the hash of the contact's pixels."""

import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from embnorm_cli.stored.atomic import write_files
from embnorm_cli.support.arrays import Floats

NAME, VERSION = ".embnorm-looks.npz", 1


def read_looks(folder: Path) -> dict[str, Floats]:
    """Empty if the cache is missing, damaged or of another version: it can be made again."""
    unusable = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
    with suppress(*unusable), np.load(folder / NAME) as stored:
        if stored["version"] == VERSION:
            return dict(zip(stored["keys"].tolist(), stored["looks"], strict=True))
    return {}


def write_looks(folder: Path, looks: Mapping[str, Floats]) -> None:
    """Replace the cache."""
    keys, rows = list(looks), list(looks.values())
    write_files(
        {folder / NAME: lambda file: np.savez(file, version=VERSION, keys=keys, looks=rows)}
    )
