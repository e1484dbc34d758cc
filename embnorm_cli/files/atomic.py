"""Write files whole or not at all."""

import io
import os
import secrets
import signal
import stat
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from embnorm_cli.errors import InputError
from embnorm_cli.files.formats import HEAD_BYTES, image_format
from embnorm_cli.support.threads import workers

Writer = Callable[[BinaryIO], object]


def write_files(writers: Mapping[Path, Writer], threads: int = 1) -> None:
    """Let each writer fill a draft, then move all into place. A failure keeps the earlier files."""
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
        with _uninterrupted():
            for path, draft in drafts.items():
                draft.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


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
    head = b""
    with suppress(OSError), path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if image_format(head) or os.path.realpath(path) in taken:
        raise InputError(
            f"{path}: this is an image or another file of this run, and would be lost. "
            "Choose another name to write to."
        )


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
