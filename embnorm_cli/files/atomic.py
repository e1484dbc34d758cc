"""Write files whole or not at all."""

import io
import os
import re
import secrets
import signal
import stat
import threading
import time
import unicodedata
import zlib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import IMAGE_SUFFIXES, head_of, image_format
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.support.machine import workers

OUTPUT_ENDINGS = (
    *(ending for one in OUTPUTS.values() for ending in (one.ending, *one.brings.values())),
    "mask.tif",
    "explain.png",
)
OUTPUT_NAME = re.compile(rf"_({'|'.join(map(re.escape, OUTPUT_ENDINGS))})\Z")
Writer = Callable[[BinaryIO], object]
_STALE_SECONDS = 10


class OutputError(InputError):
    """A file cannot or may not be written. The files that were there are unchanged."""


class Kind(NamedTuple):
    """A kind of file that embnorm writes under a name of the user's choice."""

    name: str
    describes: Callable[[Path], bool]
    way_out: str = "add --overwrite"


def starts_like(pattern: bytes) -> Callable[[Path], bool]:
    """A test of a file's start. Zero bytes are dropped, so UTF-16 text matches too."""

    def matches(path: Path) -> bool:
        with path.open("rb") as file:
            return bool(re.match(pattern, file.read(1 << 20).replace(b"\0", b""), re.DOTALL))

    return matches


_MODEL_OR_PROFILE = rb'PK.{0,28}model\.json|\W{0,20}\{.*"format"\s*:\s*"embnorm-profile"'
GATE = Kind("profile or model", starts_like(_MODEL_OR_PROFILE), "delete it first")


def write_files(
    writers: Mapping[Path, Writer],
    threads: int = 1,
    claim: AbstractContextManager[object] | None = None,
    base: Path = Path(),
) -> None:
    """Let each writer fill a draft, then move all into place. A failure keeps the earlier files.

    `claim` is held while they are moved. The paths start at `base`, which no message names.
    """
    drafts: dict[Path, Path] = {}

    def write(path: Path) -> None:
        try:
            if is_stream(base / path):
                # Some formats are written out of order, which a pipe does not allow.
                writers[path](buffer := io.BytesIO())
                with (base / path).open("ab") as stream:
                    stream.write(buffer.getbuffer())
                return
            require_writable(base / path, shown=path)
            drafts[path] = _hidden_beside(base / path)
            with drafts[path].open("x+b") as file:
                writers[path](file)
        except OSError as error:
            raise _unwritable(path, error) from None

    try:
        with workers(threads) as each:
            list(each(write, list(writers)))
        with claim or nullcontext(), _uninterrupted():
            _move_in(drafts, base)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _move_in(drafts: Mapping[Path, Path], base: Path) -> None:
    """All or none. Windows refuses to move or replace a file that another program has open."""
    moves: list[tuple[Path, Path]] = []
    old = []
    try:
        for count, (path, draft) in enumerate(drafts.items(), 1):
            place = base / path
            # Nothing can fail after the last, so that one is replaced in a single step.
            if count < len(drafts) and os.path.lexists(place):
                old.append(_hidden_beside(place))
                moves.append((place, place.replace(old[-1])))
            moves.append((draft, draft.replace(place)))
    except OSError as error:
        for origin, target in reversed(moves):
            with suppress(OSError):
                target.replace(origin)
        raise unreplaceable(path, error) from None
    for one in old:
        with suppress(OSError):
            one.unlink()


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".embnorm-{secrets.token_hex(6)}.part")


@contextmanager
def locked(stem: Path) -> Iterator[None]:
    """Keep other runs from moving files of this stem into place. Making a folder is atomic."""
    name = unicodedata.normalize("NFC", stem.name).casefold()
    lock = stem.with_name(f".embnorm-{zlib.crc32(os.fsencode(name)):08x}.lock")
    # It is held for a moment only, so one that stays was left by a run that was killed.
    deadline = time.monotonic() + _STALE_SECONDS
    while time.monotonic() < deadline:
        try:
            lock.mkdir()
            break
        except FileExistsError:
            time.sleep(0.01)
        except OSError:  # Then nothing can be moved here either, and that gets the message.
            break
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def require_writable(path: Path, *, shown: Path | None = None) -> None:
    """Make the folder of `path`, and refuse now what would fail after the work."""
    try:
        if is_stream(path):
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_dir():
            raise IsADirectoryError(0, "a folder has that name")
        if not os.access(path.parent, os.W_OK | os.X_OK):
            raise PermissionError(0, "Permission denied")
    except (FileExistsError, NotADirectoryError):
        raise _unwritable(shown or path, OSError(0, "a file is in the folder's place")) from None
    except OSError as error:
        raise _unwritable(shown or path, error) from None


def require_replaceable(path: Path, taken: Collection[str], kind: Kind | None = GATE) -> None:
    """Refuse to replace anything but an empty file or one of this `kind`; None allows any kind.

    An image and the real paths `taken` are never replaced: `--csv *.png`, with the table's name
    forgotten, must not cost the first image.
    """
    if is_stream(path):
        return
    require_writable(path)
    # A table of regions may well be called all_cells.csv. The run knows if that name is taken.
    ours = OUTPUT_NAME.search(path.name) and not path.name.endswith("_cells.csv")
    head = head_of(path)
    image = head and (image_format(head) or path.suffix.lower() in IMAGE_SUFFIXES)
    if image or ours or os.path.realpath(path) in taken:
        cause = "this is an image or another file of this run, and would be lost"
        raise OutputError(cause, "Choose another name to write to.", file=path)
    try:
        if kind and path.exists() and path.stat().st_size and not kind.describes(path):
            cause = f"this is no {kind.name} from embnorm, and would be lost"
            way_out = f"Choose another name to write to, or {kind.way_out}."
            raise OutputError(cause, way_out, file=path)
    except OSError as error:
        raise unreplaceable(path, error) from None


def is_stream(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    try:
        kind = stat.S_IFMT(path.stat().st_mode)
        return kind in (stat.S_IFCHR, stat.S_IFIFO) or str(path) in ("/dev/stdout", "/dev/stderr")
    except OSError:
        return False


def unreplaceable(path: Path, error: OSError, action: str = "replace") -> OutputError:
    """The error for an existing file that the system will not let go of."""
    way_out = "Close it if it is open in another program, or check its permissions."
    return OutputError(f"cannot {action} {path} ({error.strerror})", way_out)


def _unwritable(path: Path, error: OSError) -> OutputError:
    cause = f"cannot write {path} ({error.strerror or error})"
    return OutputError(cause, "Choose a place that is writable and has room.")


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, so that an image's files are all old or all new."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    heard: list[int] = []
    before = {
        number: signal.signal(number, lambda number, _: heard.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if heard:
            signal.raise_signal(heard[0])
