"""What makes a gate's record an audit trail: when it was made, and from which bytes."""

import hashlib
import os
import shutil
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import unreadable

# Some file systems keep times in steps of two seconds, so a quick rewrite can leave them equal.
_COARSE_SECONDS = 3


class Signature(NamedTuple):
    """What changes when a file is written to or replaced. Renaming changes `touched` alone."""

    inode: int
    size: int
    modified: int
    touched: int


def signature(path: Path) -> Signature | None:
    """None if there is no such file."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return Signature(found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns)


def sha256_of(files: Sequence[Path], copy: IO[bytes] | None = None) -> str | None:
    """Of the files' bytes, one after the other; None if one is no regular file that can be read."""
    digest = hashlib.sha256()
    if not all(map(os.path.isfile, files)):  # A pipe would block.
        return None
    with suppress(OSError):
        for path in files:
            with path.open("rb") as file:
                while block := file.read(1 << 20):
                    digest.update(block)
                    if copy is not None:
                        copy.write(block)
        return digest.hexdigest()
    return None


class Original:
    """A job's file as it was before it was read: its hash, and its bytes if `copy` is given."""

    def __init__(self, files: Sequence[Path], copy: IO[bytes] | None) -> None:
        self._files, self.copy = files, copy
        self._signatures = [signature(path) for path in files]
        newest = max((max(one.modified, one.touched) for one in self._signatures if one), default=0)
        self._fresh = time.time() - newest / 1e9 < _COARSE_SECONDS
        self.sha256 = sha256_of(files, copy)

    def is_unchanged(self) -> bool:
        """Whether all that was read since came from these bytes."""
        if self._fresh and sha256_of(self._files) != self.sha256:
            return False
        return self._signatures == [signature(path) for path in self._files]

    def require_unchanged(self) -> None:
        """Refuse a verdict that the hash would not vouch for."""
        if not self.is_unchanged():
            raise InputError("it changed while it was read", "Try again once it is fully written.")
        if self.sha256 is None:
            raise unreadable(OSError(0, "it could not be hashed or copied"))

    def write_to(self, file: IO[bytes]) -> None:
        """Write the bytes that were kept."""
        assert self.copy is not None
        self.copy.seek(0)
        shutil.copyfileobj(self.copy, file)


def now() -> str:
    """UTC in ISO 8601, to the millisecond."""
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
