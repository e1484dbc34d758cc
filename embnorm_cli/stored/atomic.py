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
from typing import BinaryIO

from embnorm_cli.errors import InputError
from embnorm_cli.readers.beside import head_of
from embnorm_cli.readers.formats import IMAGE_SUFFIXES, image_format
from embnorm_cli.support.threads import workers

OUTPUT_NAME = re.compile(
    r"_(heatmap|mask|overlay|labels|rois|explain|waterfall|traces)\.(tif|png|zip|csv)\Z|_cells\.csv\Z"
)
Writer = Callable[[BinaryIO], object]
_STALE_SECONDS = 10


def write_files(
    writers: Mapping[Path, Writer],
    threads: int = 1,
    claim: AbstractContextManager[object] | None = None,
) -> None:
    """Let each writer fill a draft, then move all into place. A failure keeps the earlier files.

    `claim` is held while they are moved.
    """
    drafts: dict[Path, Path] = {}

    def write(path: Path) -> None:
        try:
            if _is_stream(path):
                _send(writers[path], path)
                return
            require_writable(path)
            drafts[path] = path.with_name(f".embnorm-{secrets.token_hex(6)}.part")
            with drafts[path].open("xb") as file:
                writers[path](file)
        except OSError as error:
            raise _unwritable(path, error) from None

    path = Path()
    try:
        with workers(threads) as each:
            list(each(write, list(writers)))
        with claim or nullcontext(), _uninterrupted():
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def locked(stem: Path) -> Iterator[None]:
    """Keep other runs from moving files of this stem into place. Making a folder is atomic."""
    name = unicodedata.normalize("NFC", stem.name).casefold()
    lock = stem.with_name(f".embnorm-{zlib.crc32(os.fsencode(name)):08x}.lock")
    # It is held for a moment only, so one that stays was left by a run that was killed.
    deadline = time.monotonic() + _STALE_SECONDS
    while time.monotonic() < deadline:
        with suppress(FileExistsError):
            lock.mkdir()
            break
        time.sleep(0.01)
    try:
        yield
    finally:
        with suppress(OSError):
            lock.rmdir()


def require_writable(path: Path, *, shown: Path | None = None) -> None:
    """Make the folder of `path`, and refuse now what would fail after the work."""
    try:
        if _is_stream(path):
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


def require_replaceable(path: Path, taken: Collection[str]) -> None:
    """Refuse a report or profile that would replace an image, or one of the real paths `taken`.

    `--csv *.png`, with the table's name forgotten, must not cost the first image.
    """
    if _is_stream(path):
        return
    require_writable(path)
    # A table of regions may well be called all_cells.csv. The run knows if that name is taken.
    ours = OUTPUT_NAME.search(path.name) and not path.name.endswith("_cells.csv")
    if _is_precious(path) or ours or os.path.realpath(path) in taken:
        raise InputError(
            f"{path}: this is an image or another file of this run, and would be lost. "
            "Choose another name to write to."
        )


def _is_precious(path: Path) -> bool:
    """Whether an image may lie there, if only one that we cannot read. Reports are text."""
    head = head_of(path)
    if not head or head[30:40] == b"model.json" or head.startswith((b"\xff\xfe", b"\xfe\xff")):
        return False
    binary = any(byte < 9 for byte in head)
    return bool(binary or image_format(head) or path.suffix.lower() in IMAGE_SUFFIXES)


def _send(writer: Writer, stream: Path) -> None:
    """Some formats are written out of order, which a pipe does not allow."""
    buffer = io.BytesIO()
    writer(buffer)
    with stream.open("ab") as file:
        file.write(buffer.getbuffer())


def _is_stream(path: Path) -> bool:
    """A device or a pipe is written to, never replaced."""
    try:
        kind = stat.S_IFMT(path.stat().st_mode)
        return kind in (stat.S_IFCHR, stat.S_IFIFO) or str(path) in ("/dev/stdout", "/dev/stderr")
    except OSError:
        return False


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write {path} ({error.strerror or error}). "
        "Choose a place that is writable and has room."
    )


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
