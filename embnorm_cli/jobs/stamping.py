"""What ties an output to its source and to the options that made it."""

import hashlib
import os

import numpy as np

from embnorm_cli import __version__
from embnorm_cli.files.stamps import STAMP_VERSION, content_hash
from embnorm_cli.files.writers import STAMP_KEY, Stamp
from embnorm_cli.jobs.job import Job


def source_stamp(job: Job) -> Stamp:
    """What identifies the job's source, its content and all that shapes its result."""
    request = job.request
    asked = hashlib.sha256(repr((__version__, request.settings, request.scope)).encode())
    if request.ignore is not None:
        asked.update(np.packbits(request.ignore).tobytes())
    asked.update(request.model_hash.encode())
    files = job.source.frames or (job.source.path,)
    return {
        STAMP_KEY: STAMP_VERSION,
        "version": __version__,
        "source": os.path.abspath(request.base / job.source.path),  # noqa: PTH100
        "sha256": content_hash(request.base / path for path in files),
        "request": asked.hexdigest(),
    }
