"""Run pynndescent, find a folder for its compiled code, and tell the user before it compiles."""

import getpass
import hashlib
import os
import sys
import tempfile
import threading
import warnings
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from embnorm_cli.support.arrays import Floats, Integers
from embnorm_cli.support.monitor import Monitor

# numba's default thread pool aborts the process if two threads use it at once.
_ONE_AT_A_TIME = threading.Lock()
_COMPILING = "pynndescent compiles on its first run, for a minute or two. The result is kept in {}."


def descend(
    points: Floats, k: int, *, seed: int, threads: int, monitor: Monitor
) -> tuple[Integers, Floats]:
    """Approximate neighbours and their distances. A neighbour that it missed has the index -1."""
    with _ONE_AT_A_TIME, warnings.catch_warnings():
        # It warns of rows that it could not fill, which the caller repairs.
        warnings.simplefilter("ignore", UserWarning)
        if "pynndescent" not in sys.modules:
            folder = cache_folder()
            if not _is_compiled(folder):
                monitor.note(_COMPILING.format(folder))
        # Imported here, since numba takes seconds to load.
        import numba
        from pynndescent import NNDescent

        search = NNDescent(
            np.array(points, np.float32, order="C"),
            n_neighbors=k,
            n_trees=8,
            max_candidates=20,
            # S needs only the subspace, so large graphs save time with rougher neighbours.
            n_iters=2 if len(points) > 50_000 else 6,
            low_memory=len(points) > 100_000,
            random_state=seed,
            n_jobs=min(threads, numba.config.NUMBA_NUM_THREADS),  # type: ignore[attr-defined]
        )
        index, distance = search.neighbor_graph
    return index, distance


def cache_folder() -> Path:
    """Where numba will keep compiled code. If its own choices are read-only, give it another.

    With none, importing pynndescent fails.
    """
    spec = find_spec("pynndescent")
    beside = Path(spec.origin).with_name("__pycache__") if spec and spec.origin else None
    asked = os.getenv("NUMBA_CACHE_DIR")
    for folder in (Path(asked) if asked else None, beside):
        if folder and _is_writable(folder):
            return folder
    home = os.getenv("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    folder = Path(home, "numba")
    if not (folder.is_absolute() and _is_writable(folder)):
        folder = _private_temporary_folder()
    os.environ["NUMBA_CACHE_DIR"] = str(folder)
    if "numba" in sys.modules:
        sys.modules["numba"].config.reload_config()
    return folder


def _private_temporary_folder() -> Path:
    """The same folder on every run, unless another user could have put code into it."""
    user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
    folder = Path(tempfile.gettempdir(), f"embnorm-numba-{user}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if isinstance(user, str) or (status.st_uid == user and not status.st_mode & 0o022):
            return folder
    return Path(tempfile.mkdtemp(prefix="embnorm-numba-"))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _is_compiled(folder: Path) -> bool:
    """Whether `folder` holds the search for this Python and this install of pynndescent."""
    spec = find_spec("pynndescent")
    if folder.name != "__pycache__" and spec and spec.origin:
        # numba names a subfolder after the hash of the source's own folder.
        source = str(Path(spec.origin).parent)
        folder /= f"pynndescent_{hashlib.sha1(source.encode()).hexdigest()}"
    python = f"py{sys.version_info.major}{sys.version_info.minor}"
    return any(folder.glob(f"*nn_descent*.{python}*.nbi"))
