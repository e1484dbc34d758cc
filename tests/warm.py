"""Run the command in a process that is forked from a server with the libraries loaded.

Loading them takes longer than most jobs of the tests. The command's workers come from the same
server, so, like spawned ones, they know only what they were sent.
"""

import atexit
import gc
import multiprocessing
import os
import sys
from contextlib import chdir
from functools import partial
from multiprocessing import forkserver
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

from embnorm_cli.cli.main import main

# None of them may start a thread. huggingface_hub is left out: it reads its settings as it loads.
_LOADED = (
    *("PIL.Image", "asyncio", "filelock", "imagecodecs", "jinja2", "tifffile", "yaml"),
    *("matplotlib.backends.backend_agg", "matplotlib.figure", "pydantic.type_adapter", "pytest"),
    *("scipy.fft", "scipy.ndimage", "scipy.optimize", "scipy.sparse.csgraph", "scipy.spatial"),
    *(f"embnorm_cli.cli.{name}" for name in ("calibrate", "compare", "detect", "explain", "fit")),
    *(f"embnorm_cli.{name}.detect" for name in ("cells", "image", "run")),
    *(f"embnorm_cli.{name}.scorer" for name in ("parts", "screenshots")),
)
# A test's environment replaces these variables. Those that a module sets as it loads must stay.
_INHERITED = list(os.environ)


def run_warm(words, timeout):
    """As `subprocess.run` with captured text, for these words after `embnorm`."""
    forkserver.set_forkserver_preload([__name__, *_LOADED])
    with chdir(Path(__file__).parents[1]):  # Where the server finds this module.
        forkserver.ensure_running()
    with TemporaryDirectory() as folder:
        streams = Path(folder, "stdout"), Path(folder, "stderr")
        process = _process(streams, target=_command, args=(words, streams))
        process.start()
        try:
            process.join(timeout)
            assert process.exitcode is not None, f"it still runs after {timeout} s"
        finally:
            process.kill()
        return CompletedProcess(words, process.exitcode, *(path.read_text() for path in streams))


def _process(streams, target, args, daemon=False):
    """A process with this one's folder and environment, which writes to the files `streams`."""
    return multiprocessing.get_context("forkserver").Process(
        target=_enter, args=(dict(os.environ), streams, target, args), daemon=daemon
    )


def _enter(environment, streams, target, args):
    gc.freeze()  # Or a collection would copy all of the server's memory.
    for name in _INHERITED:
        os.environ.pop(name, None)
    os.environ.update(environment)
    for number, path in enumerate(streams, 1):
        with path.open("ab") as file:
            os.dup2(file.fileno(), number)
    target(*args)


def _command(words, streams):
    forkserver._forkserver.ensure_running = lambda: None  # It runs, though not as our child.
    multiprocessing.get_context("spawn").Process = partial(_process, streams)
    sys.argv = ["embnorm", *words]
    try:
        main()
    finally:
        atexit._run_exitfuncs()  # multiprocessing would skip them.
