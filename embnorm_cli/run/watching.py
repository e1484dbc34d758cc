"""Follow a folder, and give each file that arrives an answer or an error.

Every write is an arrival. The folder is also looked at while an image is judged, so an arrival
that is lost before its turn is known.
"""

import os
import signal
import sqlite3
import sys
import time
import zlib
from collections.abc import Callable, Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import watchfiles
from watchfiles import Change
from watchfiles._rust_notify import WatchfilesRustInternalError

from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import OUTPUT_NAME
from embnorm_cli.files.signatures import IMAGE_SUFFIXES, unreadable
from embnorm_cli.reports.record import Outcome, failure, unprocessed
from embnorm_cli.run.audit import Signature, sha256_of, signature
from embnorm_cli.run.discover import Found, Input, natural_order, reason_to_pass_over
from embnorm_cli.run.plan import EVIDENCE_NAME
from embnorm_cli.support.monitor import Monitor

# In seconds: a file is read once it has rested, and called broken once it has stayed unreadable.
_REST, _PATIENCE = 0.15, 5.0
_TEMPORARY = (".tmp", ".temp", ".part", ".partial", ".filepart", ".crdownload", "~")
# The bytes that tell a file that grew from another file. A TIFF writer fills in its header last.
_START = slice(16, 1 << 16)
_REPLACED = InputError("it was replaced before it could be read", "Give each image its own name.")
_GONE = InputError("it was renamed or deleted before it could be read", "Leave files for longer.")
_BROKEN = InputError("it is a broken link", "Check where it leads.")


@dataclass
class _Arrival:
    """A file that has no answer yet.

    latest, changed : its last signature, and when it got that or vanished.
    whole, checksum : its signature and its start when it last seemed complete.
    due : when it is read even if it never rests.
    held : the errors of an attempt to read it, which stand unless it turns out to be unfinished.
    """

    latest: Signature | None
    changed: float = field(default_factory=time.monotonic)
    due: float = field(default_factory=lambda: time.monotonic() + _PATIENCE)
    whole: Signature | None = None
    checksum: int = 0
    has_rested: bool = False
    is_gone: bool = False
    held: list[Outcome] = field(default_factory=list)

    def is_replaced_by(self, path: Path, found: Signature, *, complete: bool) -> bool:
        """Whether `found` is another image, and not more of this one."""
        if self.latest and self.latest.size and self.latest.inode != found.inode:
            return True
        if not (complete and self.whole and self.whole.size) or self.whole == found:
            return False
        again = found.size <= self.whole.size and found.modified != self.whole.modified
        return (again and self.has_rested) or _checksum(path, self.whole.size) != self.checksum


class Watch:
    """The files of `folder`: first those that are there, then those that come.

    `out` is the folder of the run's own outputs, and `page` the report that it keeps rewriting.
    """

    def __init__(
        self, folder: Path, out: Path, monitor: Monitor, recursive: bool, page: Path | None = None
    ) -> None:
        self._folder, self._recursive, self._monitor = folder, recursive, monitor
        self._real, self._out = folder.resolve(), out.resolve()
        self._page = page and page.parent.resolve() / page.name
        if not (found := signature(folder)) or not folder.is_dir():
            raise InputError("no such folder", "--watch needs one that exists.", file=folder)
        self._inode, self._next_listing, self._batches = found.inode, 0.0, self._events()
        self._settling: dict[Path, _Arrival] = {}
        self._ready: dict[Path, _Arrival] = {}
        self._errors: list[Outcome] = []
        self._judging: Path | None = None
        # The signature of each file that was dealt with, in a temporary file.
        self._seen = sqlite3.connect("")
        self._seen.execute("PRAGMA cache_size = -256")
        self._seen.execute("CREATE TABLE seen (path BLOB PRIMARY KEY, signature)")

    def answers(self, judge: Callable[[Input], list[Outcome]]) -> Iterator[list[Outcome]]:
        """The outcomes of each arrival, without end. `judge` must call `look` while it waits."""
        while True:
            if self._errors:
                yield [self._errors.pop(0)]
            elif self._ready:
                yield self._answer(next(iter(self._ready)), judge)
            else:
                self.look()

    def look(self) -> None:
        """Take note of what has happened in the folder. It waits a hundredth of a second."""
        events = next(self._batches)
        self._require_folder()
        written = self._written(events)
        paths = sorted({path for _, path in events}, key=lambda path: natural_order(str(path)))
        # Events can fail to come: a network share sends none, a new subfolder may get no watch,
        # and the poller of watchfiles misses a second write within one second.
        if (started := time.monotonic()) > self._next_listing:
            paths += self._listing(self._folder)
            self._next_listing = started + max(_REST, 50 * (time.monotonic() - started))
        for path in dict.fromkeys([*self._settling, *paths]):
            if self._is_ignored(path):
                continue
            is_folder = self._recursive and os.path.isdir(path)  # noqa: PTH112
            for file in self._listing(path) if is_folder else [path]:
                self._examine(file, written=file in written)
        self._give_up_on_the_gone()

    def unfinished(self, why: BaseException) -> list[Outcome]:
        """An error for each image that had no answer when the run ended."""
        paths = [*filter(None, [self._judging]), *self._ready]
        paths += [path for path, one in self._settling.items() if not (one.held or _why_not(path))]
        held = [outcome for one in self._settling.values() for outcome in one.held]
        left = [unprocessed(failure(path, why)) for path in paths]
        return [*self._errors, *held, *left]

    def close(self) -> None:
        """Stop watching, and forget what was seen."""
        self._batches.close()
        self._seen.close()

    def _events(self) -> Generator[set[tuple[Change, Path]], None, None]:
        # To ignore a subfolder that is closed to us is to ignore every other failure too.
        denied = False
        while True:
            self._next_listing = 0.0
            try:
                for batch in watchfiles.watch(
                    self._real,
                    watch_filter=None,
                    debounce=20,
                    step=5,
                    rust_timeout=10,
                    yield_on_timeout=True,
                    recursive=self._recursive,
                    ignore_permission_denied=denied,
                ):
                    yield {
                        (change, self._folder / Path(name).relative_to(self._real))
                        for change, name in batch
                        if self._real in Path(name).parents
                    }
            except (WatchfilesRustInternalError, PermissionError, FileNotFoundError) as error:
                denied |= isinstance(error, PermissionError)
                time.sleep(_REST)  # A name that is not UTF-8 also ends the watch.
                yield set()
            except (OSError, UnicodeError) as error:
                raise InputError(
                    f"cannot be watched ({error})",
                    "Set WATCHFILES_FORCE_POLLING=1, or use --stdin.",
                    option="--stdin",
                    file=self._folder,
                ) from None

    def _written(self, events: set[tuple[Change, Path]]) -> set[Path]:
        """The paths that got a file, less those whose file only went on to another name here."""
        written = {path for change, path in events if change != Change.deleted}
        # Events do not link the two names of a rename: one goes at the moment that another comes.
        added = (p for change, p in events if change == Change.added and self._is_image(p))
        came = [found.inode for found in map(signature, added) if found]
        went = [p for change, p in events if change == Change.deleted and not self._last_seen(p)]
        went = [path for path in went if not path.name.startswith(".embnorm-")]  # Our own drafts.
        for path in went if len(came) >= len(went) else ():
            latest = self._settling[path].latest if path in self._settling else None
            if not latest or latest.inode in came:
                self._settling.pop(path, None)
                written.discard(path)
                if not latest and self._is_image(path):
                    self._monitor.note(f"{path}: gone at once, so taken for a temporary name.")
        # Other systems repeat a file's earlier events when it is deleted.
        return {path for path in written if sys.platform == "linux" or not self._last_seen(path)}

    def _require_folder(self) -> None:
        if not (found := signature(self._folder)) or found.inode != self._inode:
            cause = "the watched folder was removed or replaced"
            raise InputError(cause, "Restore it, and start again.", file=self._folder)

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
                    elif self._last_seen(path) != str(signature(path)):
                        paths.append(path)
        except OSError as error:
            if folder == self._folder:
                self._require_folder()
                raise unreadable(error).about(folder) from None
            if (found := signature(folder)) and not self._last_seen(folder):
                self._remember(folder, found)
                self._errors.append(failure(folder, unreadable(error)))
        return sorted(paths, key=lambda path: natural_order(str(path)))

    def _is_ignored(self, path: Path) -> bool:
        """Hidden and temporary names, and what this run writes without a stamp."""
        below = path.relative_to(self._folder)
        if any(p.startswith(".") or p.lower().endswith(_TEMPORARY) for p in below.parts):
            return True
        if self._real / below == self._page:
            return True
        if not (self._real / below).is_relative_to(self._out):
            return False
        return not self._real.is_relative_to(self._out) or bool(EVIDENCE_NAME.search(path.name))

    def _is_image(self, path: Path) -> bool:
        """By its name, which is all that is left of a file that is gone."""
        ignored = self._is_ignored(path) or OUTPUT_NAME.search(path.name)
        return path.suffix.lower() in IMAGE_SUFFIXES and not ignored

    def _examine(self, path: Path, *, written: bool = False) -> None:
        found = signature(path)
        if path in self._ready:
            if self._ready[path].latest == found:
                return
            self._settling[path] = self._ready.pop(path)
        elif path not in self._settling:
            if self._last_seen(path) == str(found):
                return
            if not (found or written or os.path.lexists(path)):
                self._seen.execute("DELETE FROM seen WHERE path = ?", [bytes(path)])
                return
            self._settling[path] = _Arrival(found)
        arrival = self._settling[path]
        if found:
            self._advance(path, arrival, found)
        elif not arrival.is_gone:
            arrival.is_gone, arrival.changed = True, time.monotonic()

    def _advance(self, path: Path, arrival: _Arrival, found: Signature) -> None:
        moment, writing = time.monotonic(), _is_open_for_writing(path)
        rested = moment - arrival.changed if found == arrival.latest else 0.0
        ripe = rested > _PATIENCE if writing else rested > _REST or moment > arrival.due
        complete = ripe or writing is False
        if arrival.is_replaced_by(path, found, complete=complete):
            self._lose(path, _REPLACED)
            arrival = self._settling[path] = _Arrival(found)
        arrival.latest, arrival.changed, arrival.is_gone = found, moment - rested, False
        if complete and found != arrival.whole:
            arrival.whole, arrival.checksum, arrival.held = found, _checksum(path, found.size), []
        if arrival.held and rested > _PATIENCE:
            self._errors += self._settling.pop(path).held
        elif ripe and not arrival.held:
            del self._settling[path]
            arrival.has_rested, arrival.due = rested > _REST, moment + _PATIENCE
            if not (reason := _why_not(path)):
                self._ready[path] = arrival
                return
            if not self._last_seen(path):
                for warning in Found(passed_over={reason: [path]}).warnings():
                    self._monitor.warn(warning)
            self._remember(path, found)

    def _give_up_on_the_gone(self) -> None:
        """A file that is found again under another name is answered there."""
        if not (gone := {path: one for path, one in self._settling.items() if one.is_gone}):
            return
        waiting = [*self._settling.values(), *self._ready.values()]
        present = {one.latest[:3] for one in waiting if one.latest and not one.is_gone}
        for path, arrival in gone.items():
            if arrival.latest and arrival.latest[:3] in present:
                del self._settling[path]
            elif time.monotonic() - arrival.changed > _REST:
                is_link = os.path.lexists(path)
                self._lose(path, _BROKEN if is_link else _GONE)
                self._remember(path, None) if is_link else self._examine(path)

    def _lose(self, path: Path, why: InputError) -> None:
        arrival = self._settling.pop(path)
        if self._is_image(path) or arrival.has_rested or arrival.held:
            self._errors += arrival.held or [failure(path, why)]

    def _answer(self, path: Path, judge: Callable[[Input], list[Outcome]]) -> list[Outcome]:
        sha256 = sha256_of([path])
        self._examine(path)
        if not (arrival := self._ready.pop(path, None)):
            return []
        self._judging = path
        self._remember(path, arrival.latest)
        outcomes = judge(Input(path, path.parent.relative_to(self._folder)))
        self._judging = None
        if any(outcome.unread for outcome in outcomes):  # It may just be unfinished.
            arrival.held, arrival.has_rested = outcomes, signature(path) != arrival.latest
            self._ready.pop(path, None)
            self._settling[path] = arrival
            return []
        is_ours = outcomes[0].record.get("sha256") in (None, sha256)
        return outcomes if is_ours else [failure(path, _REPLACED)]

    def _last_seen(self, path: Path) -> str | None:
        row = self._seen.execute("SELECT signature FROM seen WHERE path = ?", [bytes(path)])
        return next((signed for (signed,) in row), None)

    def _remember(self, path: Path, signed: Signature | None) -> None:
        self._seen.execute("REPLACE INTO seen VALUES (?, ?)", [bytes(path), str(signed)])


def _why_not(path: Path) -> str | None:
    return "subfolder" if os.path.isdir(path) else reason_to_pass_over(path)  # noqa: PTH112


def _checksum(path: Path, size: int) -> int:
    """Of the start of the file's first `size` bytes."""
    with suppress(OSError):
        if path.is_file():  # A pipe would block.
            with path.open("rb") as file:
                return zlib.crc32(file.read(min(size, _START.stop))[_START])
    return 0


def _is_open_for_writing(path: Path) -> bool | None:
    """Linux refuses a read lease on such a file. None where the system will not tell.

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
                return False
            except BlockingIOError:
                return True
            finally:
                os.close(handle)
    return None
