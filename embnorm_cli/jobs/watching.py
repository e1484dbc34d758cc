"""Follow a folder, and tell when each of its files is whole and has not been judged yet."""

import hashlib
import os
import signal
import sqlite3
import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path

import watchfiles
from watchfiles._rust_notify import WatchfilesRustInternalError

from embnorm_cli.errors import InputError
from embnorm_cli.jobs.audit import EVIDENCE_NAME, Signature, sha256_of, signature
from embnorm_cli.jobs.discover import Found, Input, natural_order, reason_to_pass_over
from embnorm_cli.jobs.record import Outcome, new_record
from embnorm_cli.readers.formats import IMAGE_SUFFIXES, unreadable
from embnorm_cli.stored.atomic import OUTPUT_NAME
from embnorm_cli.support.monitor import Monitor

# In seconds: a file is read once it has rested, and called broken once it has stayed unreadable.
_REST, _PATIENCE = 0.15, 5.0
# Seconds of work between two looks at the events, and at least between two listings.
_TURN, _RESCAN = 0.5, 10.0
_TEMPORARY = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~")
# A TIFF writer fills in its header last.
_HEADER_BYTES = 16


@dataclass
class _Waiting:
    """A file that is new or has changed.

    held : the errors of an attempt to read it, which stand unless it turns out to be unfinished.
    tried, sha256, body : its signature at that attempt, and its hash with and without the header.
    """

    signature: Signature
    changed: float = field(default_factory=time.monotonic)
    noticed: float = field(default_factory=time.monotonic)
    held: list[Outcome] = field(default_factory=list)
    tried: Signature | None = None
    sha256: str | None = None
    body: bytes = b""


class _Seen:
    """The signature and the hash of each file that was dealt with, in a temporary file."""

    def __init__(self) -> None:
        self._table = sqlite3.connect("")
        self._table.execute("PRAGMA cache_size = -256")
        self._table.execute("CREATE TABLE seen (path BLOB PRIMARY KEY, signature, sha256)")

    def get(self, path: Path) -> tuple[str | None, str | None]:
        query = "SELECT signature, sha256 FROM seen WHERE path = ?"
        return self._table.execute(query, [bytes(path)]).fetchone() or (None, None)

    def put(self, path: Path, signed: Signature | None, sha256: str | None) -> None:
        self._table.execute("REPLACE INTO seen VALUES (?,?,?)", [bytes(path), str(signed), sha256])

    def forget(self, path: Path) -> None:
        self._table.execute("DELETE FROM seen WHERE path = ?", [bytes(path)])

    def close(self) -> None:
        self._table.close()


class Watch:
    """The files of `folder`: first those that are there, then those that come.

    `out` is the folder of the run's own outputs.
    """

    def __init__(self, folder: Path, out: Path, monitor: Monitor, *, recursive: bool) -> None:
        self._folder, self._recursive, self._monitor = folder, recursive, monitor
        self._real, self._out = folder.resolve(), out.resolve()
        if not (found := signature(folder)) or not folder.is_dir():
            raise InputError(f"{folder}: no such folder. --watch needs one that exists.")
        self._inode = found.inode
        self._waiting: dict[Path, _Waiting] = {}
        self._seen = _Seen()

    def arrivals(self) -> Generator[Input | list[Outcome], None, None]:
        """Files to judge, whose outcomes go to `settle`, and errors that are now certain."""
        next_scan = 0.0
        with closing(self._events()) as events:
            for paths in events:
                self._require_folder()
                if paths is None or time.monotonic() > next_scan:
                    started = time.monotonic()
                    paths = [*(paths or ()), *self._listing(self._folder)]
                    next_scan = time.monotonic() + max(_RESCAN, 50 * (time.monotonic() - started))
                yield from self._notice(paths)
                end = time.monotonic() + _TURN
                for path in list(self._waiting):
                    yield from self._advance(path)
                    if time.monotonic() > end:
                        break

    def settle(self, item: Input, outcomes: list[Outcome]) -> list[Outcome]:
        """The outcomes to report now. A file that could not be read may just be unfinished."""
        waiting = self._waiting[item.path]
        if any(outcome.unread for outcome in outcomes):
            waiting.held = outcomes
            return []
        self._done(item.path, outcomes[0].record.get("sha256") or waiting.sha256)
        return outcomes

    def unfinished(self, why: str) -> Iterator[list[Outcome]]:
        """An error for each image that was still waiting when the run ended."""
        for path, waiting in self._waiting.items():
            judged = self._seen.get(path)[1]
            if judged and judged == sha256_of([path]):
                continue
            if waiting.held or not self._reason_to_pass_over(path):
                yield waiting.held or _error(path, f"not processed: {why}")

    def close(self) -> None:
        """Forget what was seen."""
        self._seen.close()

    def _events(self) -> Generator[list[Path] | None, None, None]:
        """The paths that something happened to, several times a second. None asks for a listing."""
        while True:
            changes = watchfiles.watch(
                self._real,
                watch_filter=None,
                debounce=100,
                step=10,
                rust_timeout=30,
                yield_on_timeout=True,
                recursive=self._recursive,
                ignore_permission_denied=True,
            )
            try:
                for count, batch in enumerate(changes):
                    if not count:  # Only now is nothing missed that comes after the listing.
                        yield None
                    yield self._paths_in(batch)
            except WatchfilesRustInternalError:  # Such as for a name that is not UTF-8.
                self._require_folder()
                time.sleep(_REST)
                yield None
            except (OSError, UnicodeError) as error:
                self._require_folder()
                raise InputError(
                    f"{self._folder}: cannot be watched ({error}). "
                    "Set WATCHFILES_FORCE_POLLING=1, or use --stdin."
                ) from None

    def _paths_in(self, batch: set[tuple[watchfiles.Change, str]]) -> list[Path]:
        paths = []
        for change, name in sorted(batch, key=lambda one: natural_order(one[1])):
            if Path(name) == self._real or not Path(name).is_relative_to(self._real):
                continue
            path = self._folder / Path(name).relative_to(self._real)
            deleted = change == watchfiles.Change.deleted
            if not deleted or path in self._waiting or self._seen.get(path)[0]:
                paths.append(path)
                if self._recursive and os.path.isdir(path) and not self._is_ignored(path):  # noqa: PTH112
                    paths += self._listing(path)
        return list(dict.fromkeys(paths))

    def _require_folder(self) -> None:
        if not (found := signature(self._folder)) or found.inode != self._inode:
            raise InputError(
                f"{self._folder}: the watched folder was removed or replaced. "
                "Restore it, and start again."
            )

    def _listing(self, folder: Path, above: tuple[Path, ...] = ()) -> list[Path]:
        """The entries that are not as they were last seen."""
        if (real := folder.resolve()) in above:  # A link that leads back up.
            return []
        paths = []
        try:
            with os.scandir(folder) as entries:
                for entry in entries:
                    if self._is_ignored(path := folder / entry.name):
                        continue
                    if self._recursive and entry.is_dir():
                        paths += self._listing(path, (*above, real))
                    elif self._seen.get(path)[0] != str(signature(path)):
                        paths.append(path)
        except OSError as error:
            if folder == self._folder:
                raise InputError(f"{folder}: {unreadable(error)}") from None
            if (found := signature(folder)) and not self._seen.get(folder)[0]:
                self._seen.put(folder, found, None)
                self._monitor.warn(f"{folder}: {unreadable(error)}")
        return sorted(paths, key=lambda path: natural_order(str(path)))

    def _is_ignored(self, path: Path) -> bool:
        """Hidden and temporary names, and what this run writes without a stamp."""
        below = path.relative_to(self._folder)
        if any(p.startswith(".") or p.lower().endswith(_TEMPORARY) for p in below.parts):
            return True
        if not (self._real / below).is_relative_to(self._out):
            return False
        return not self._real.is_relative_to(self._out) or bool(EVIDENCE_NAME.search(path.name))

    def _notice(self, paths: list[Path]) -> Iterator[list[Outcome]]:
        gone, arrived = [], []
        for path in dict.fromkeys(paths):
            if self._is_ignored(path) or (self._recursive and os.path.isdir(path)):  # noqa: PTH112
                continue
            if (found := signature(path)) is None:
                gone.append(path)
            elif path not in self._waiting:
                self._waiting[path] = _Waiting(found)
                arrived.append(found)
        for path in gone:
            yield from self._lose(path, arrived)

    def _lose(self, path: Path, arrived: list[Signature]) -> Iterator[list[Outcome]]:
        """`arrived` are the files that came as this one went. It may be one of them, renamed."""
        waiting, known = self._waiting.pop(path, None), self._seen.get(path)[0]
        self._seen.forget(path)
        if path.suffix.lower() not in IMAGE_SUFFIXES or OUTPUT_NAME.search(path.name):
            return
        if (known and not waiting) or (
            waiting and waiting.signature[:3] in [a[:3] for a in arrived]
        ):
            return
        if os.path.islink(path):  # noqa: PTH114
            self._seen.put(path, None, None)
            yield _error(path, "it is a broken link. Check where it leads.")
        elif any(not waiting or one.inode == waiting.signature.inode for one in arrived):
            self._monitor.warn(f"{path}: it was renamed or deleted before it could be read.")
        else:
            yield _error(path, "it was deleted before it could be read. Leave files for longer.")

    def _advance(self, path: Path) -> Iterator[Input | list[Outcome]]:
        waiting, found, moment = self._waiting[path], signature(path), time.monotonic()
        if found is None:
            if moment - waiting.changed > _PATIENCE:  # Otherwise an event tells where it went.
                yield from self._lose(path, [])
            return
        if found != waiting.signature:
            if found.inode != waiting.signature.inode and not waiting.held:
                self._monitor.warn(f"{path}: it was replaced before it could be read.")
            waiting.signature, waiting.changed = found, moment
        rested = moment - waiting.changed
        if waiting.held and waiting.tried == found:
            if rested > _PATIENCE:
                self._done(path, waiting.sha256)
                yield waiting.held
            return
        # A file that is rewritten without a pause must still be looked at.
        if rested < _REST and moment - waiting.noticed < _PATIENCE:
            return
        if rested < _PATIENCE and _is_open_for_writing(path):
            return
        yield from self._attempt(path, waiting)

    def _attempt(self, path: Path, waiting: _Waiting) -> Iterator[Input | list[Outcome]]:
        before, judged = self._seen.get(path)
        if reason := self._reason_to_pass_over(path):
            if not before:
                for warning in Found(passed_over={reason: [path]}).warnings():
                    self._monitor.warn(warning)
            self._done(path, None)
            return
        held, waiting.held = waiting.held, []
        if held and waiting.tried and _body(path, waiting.tried.size) != waiting.body:
            yield held  # It was not finished, but replaced.
        waiting.sha256 = sha256_of([path])
        if judged and waiting.sha256 == judged:
            self._done(path, judged)
            return
        waiting.tried, waiting.noticed = waiting.signature, time.monotonic()
        waiting.body = _body(path, waiting.signature.size)
        yield Input(path, path.parent.relative_to(self._folder))

    def _reason_to_pass_over(self, path: Path) -> str | None:
        return "subfolder" if os.path.isdir(path) else reason_to_pass_over(path)  # noqa: PTH112

    def _done(self, path: Path, sha256: str | None) -> None:
        signed = self._waiting.pop(path).signature
        self._seen.put(path, signed, sha256)


def _error(path: Path, text: str) -> list[Outcome]:
    return [Outcome(new_record(str(path), "", "error", error=text))]


def _body(path: Path, size: int) -> bytes:
    """The hash of the first `size` bytes, less the header."""
    digest, left = hashlib.sha256(), size - _HEADER_BYTES
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                file.seek(_HEADER_BYTES)
                while left > 0 and (block := file.read(min(left, 1 << 20))):
                    digest.update(block)
                    left -= len(block)
    return digest.digest()


def _is_open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. Where it will not tell, the answer is no.

    This finds the unfinished file that already decodes, as one does that was given its size first.
    """
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            handle = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                # A writer that comes during the lease raises a signal, and this one is harmless.
                fcntl.fcntl(handle, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(handle, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            except BlockingIOError:
                return True
            finally:
                os.close(handle)
    return False
