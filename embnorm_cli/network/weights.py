"""Find the network's weights: a file that the user names, or the Hugging Face hub's cache."""

import hashlib
import logging
import os
import stat
import threading
import warnings
from contextlib import suppress
from functools import lru_cache
from http import HTTPStatus
from pathlib import Path
from typing import Any

from embnorm_cli.errors import InputError, spelled
from embnorm_cli.support.monitor import SILENT, Monitor

REPOSITORY, FILE = "facebook/dinov2-with-registers-small", "model.safetensors"
REVISION = "0d9846e56b43a21fa46d7f3f5070f0506a5795a9"
SHA256 = "78e7f952c5af83cf6da38f08ff52b062bbe00c1adf39c4c7e0361969f27abae7"
_BYTES, _MEGABYTE = 88_256_200, 10**6
_ADDRESS = f"https://huggingface.co/{REPOSITORY}/resolve/{REVISION}/{FILE}"
_FINDING = threading.Lock()


def weights_file(given: Path | None = None, monitor: Monitor = SILENT) -> Path:
    """`given`, or else EMBNORM_WEIGHTS, or else the cached download; checked against `SHA256`."""
    named = given or os.getenv("EMBNORM_WEIGHTS")
    with _FINDING:
        return _named(Path(named)) if named else _from_hub(monitor)


def _named(path: Path) -> Path:
    try:
        if _is_intact(path):
            return path
        cause = "these are not the network's weights, as their SHA-256 differs"
    except OSError as error:
        cause = f"the network's weights cannot be read ({error.strerror})"
    raise InputError(cause, f"Get them from {_ADDRESS}", file=path)


def _from_hub(monitor: Monitor) -> Path:
    from huggingface_hub import try_to_load_from_cache

    damaged = False
    try:
        cached = try_to_load_from_cache(REPOSITORY, FILE, revision=REVISION)
        if isinstance(cached, str) and _is_intact(Path(cached)):
            return Path(cached)
        damaged = isinstance(cached, str)
        path = _download(monitor, again=damaged)
        if _is_intact(path):
            return path
        cause = "what arrived has another SHA-256"
    # The hub's client and its HTTP library each have exceptions of their own.
    except Exception as error:
        cause = _cause(error)
    cause = f"the copy in the cache is damaged, and {cause}" if damaged else cause
    raise InputError(
        f"cannot download the network's weights ({cause})",
        f"Get {_ADDRESS} and name the file with {spelled('--weights')} or EMBNORM_WEIGHTS.",
        option="--weights",
    )


def _cause(error: BaseException) -> str:
    """The client wraps most faults in one kind of exception, so look at what caused that."""
    from huggingface_hub.errors import HfHubHTTPError, OfflineModeIsEnabled

    if isinstance(error, OfflineModeIsEnabled):
        return "HF_HUB_OFFLINE is set"
    if isinstance(error, HfHubHTTPError):
        status = error.response.status_code
        busy = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS
        return f"the hub {'is busy or down' if busy else 'or a proxy refuses'}: HTTP {status}"
    if isinstance(error, TimeoutError):
        return "the hub does not answer"
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    inner = error.__cause__ or error.__context__
    return _cause(inner) if inner else "the hub did not deliver them"


def _download(monitor: Monitor, *, again: bool) -> Path:
    """The hub's client holds a lock on the file, so runs side by side share one download."""
    from huggingface_hub import constants, get_hf_file_metadata, hf_hub_download, hf_hub_url
    from huggingface_hub.errors import HfHubHTTPError
    from huggingface_hub.utils.tqdm import tqdm

    class Progress(tqdm):
        def __init__(self, *_: Any, initial: int = 0, **__: Any) -> None:
            super().__init__(disable=True)  # type: ignore[no-untyped-call]
            self.arrived = initial
            monitor.note(f"downloading the network's weights ({_BYTES // _MEGABYTE} MB), once.")

        def update(self, n: float | None = 1) -> None:
            self.arrived += int(n or 0)
            monitor.progress(min(self.arrived, _BYTES) // _MEGABYTE, _BYTES // _MEGABYTE)

    logger = logging.getLogger("huggingface_hub")
    level, before = logger.level, (constants.HF_HUB_DISABLE_TELEMETRY, constants.HF_HUB_DISABLE_XET)
    logger.setLevel(logging.CRITICAL)
    # The client reads its variables only as it loads, which the user's program may have done.
    # Xet gains nothing on one small file, and reports its progress in two counts at once.
    constants.HF_HUB_DISABLE_TELEMETRY = constants.HF_HUB_DISABLE_XET = True
    try:
        with warnings.catch_warnings(action="ignore"):
            # The download would wait minutes for a silent hub. One that is busy, it tries again.
            with suppress(HfHubHTTPError):
                address = hf_hub_url(REPOSITORY, FILE, revision=REVISION)
                get_hf_file_metadata(address, token=False, timeout=constants.HF_HUB_ETAG_TIMEOUT)
            place = hf_hub_download(
                REPOSITORY,
                FILE,
                revision=REVISION,
                token=False,
                force_download=again,
                tqdm_class=Progress,
            )
    finally:
        logger.setLevel(level)
        constants.HF_HUB_DISABLE_TELEMETRY, constants.HF_HUB_DISABLE_XET = before
    return Path(place)


def _is_intact(path: Path) -> bool:
    found = path.stat()
    fits = stat.S_ISREG(found.st_mode) and found.st_size == _BYTES
    return fits and _digest(path, found.st_mtime_ns) == SHA256


@lru_cache(4)
def _digest(path: Path, changed: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
