"""Turn pages into jobs, and settle those that need no look at a pixel. It loads no numpy."""

import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.pairs import Pair
from embnorm_cli.jobs.plan import plan_jobs
from embnorm_cli.jobs.record import Outcome, Record, new_record
from embnorm_cli.jobs.tasks import picture_task
from embnorm_cli.readers.formats import HEAD_BYTES, image_format
from embnorm_cli.scorers.baseline.scorer import RECIPE_NAME, Baseline, Picture
from embnorm_cli.settings import OUTPUTS, PICTURE_OUTPUTS
from embnorm_cli.support.monitor import Monitor

FAILING = ("changed", "new", "missing")
_LAST_BYTES = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "GIF": b";"}


def plan_suite(
    pairs: Sequence[Pair], scorer: Baseline, request: Request, out: Path, protected: list[str]
) -> tuple[list[Job], list[Outcome | None]]:
    """A job for each page, and its outcome if that is known without a worker."""
    jobs, settled = [], []
    planned = plan_jobs([pair.shot for pair in pairs], scorer, request, out, protected)
    for job, pair in zip(planned, pairs, strict=True):
        absent = pair.is_missing or pair.shot.error
        digest, whole = ("", False) if absent else _fingerprint(pair.shot.path)
        paths = [] if absent or pair.is_new else [pair.baseline, *pair.accepted]
        digests, wholes = zip(*map(_fingerprint, paths), strict=True) if paths else ((), ())
        own = replace(
            scorer,
            pictures=pictures_at(paths, scorer, request),
            digest=hashlib.sha256(repr((paths, digests)).encode()).hexdigest(),
        )
        job = replace(job, scorer=own, pair=replace(pair, digest=digest))
        record = None
        if whole and digest in digests and wholes[0]:
            record = unscored_record(job, "same", paths[digests.index(digest)])
        elif pair.is_missing and not request.wanted.previews:
            record = unscored_record(job, "missing", pair.baseline)
        jobs.append(job)
        settled.append(Outcome(record) if record else None)
    return jobs, settled


def pictures_at(paths: Sequence[Path], scorer: Baseline, request: Request) -> tuple[Picture, ...]:
    """Pictures that any process can load."""
    return tuple(Picture(str(path), partial(picture_task, path, scorer, request)) for path in paths)


def unscored_record(job: Job, change: str, baseline: Path | None) -> Record:
    """The record of a page that is new, missing, or the same file as `baseline`."""
    settings = job.scorer.settings
    return new_record(
        str(job.source.path),
        "",
        "anomalous" if change in FAILING else "ok",
        **dict.fromkeys((*OUTPUTS, "traces_figure")),
        kind="image",
        **dict.fromkeys(("height", "width", "channels", "valid_pixels", "fill", "crs")),
        score=None if change in FAILING else 0.0,
        threshold=settings.threshold,
        regions=[],
        change=change,
        baseline=baseline and str(baseline),
        edits=[],
        warnings=[],
        settings=settings.describe_without_graph(RECIPE_NAME)
        | {"ignore_mask": bool(job.pair and job.pair.ignore)},
        seconds=0.0,
    )


def remove_other_comparisons(job: Job, record: Record, monitor: Monitor) -> None:
    """As `remove_outdated`, for the comparisons of this page that `record` has superseded."""
    if not job.earlier or job.request.wanted.outputs == () or record["status"] == "error":
        return
    from embnorm_cli.jobs.outdated import remove_outdated
    from embnorm_cli.jobs.stamping import is_current
    from embnorm_cli.stored.stamps import read_stamp

    written = next(filter(None, map(record.get, PICTURE_OUTPUTS)), None)
    ours = read_stamp(job.request.base / written) if written else None

    def is_superseded(stamp: Record) -> bool:
        return "change" in stamp.get("result", ()) and not (ours and is_current(stamp, ours))

    remove_outdated(job, is_superseded, monitor)


def _fingerprint(path: Path) -> tuple[str, bool]:
    """A file's SHA-256, and whether it starts and ends as an image does.

    Any other file goes to a worker, which says what is wrong with it.
    """
    with suppress(OSError):
        if path.is_file():  # A pipe would block.
            with path.open("rb") as file:
                head = file.read(HEAD_BYTES)
                file.seek(0)
                digest, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
                file.seek(max(0, size - HEAD_BYTES))
                tail = file.read()
            form = image_format(head)
            if form and form.name == "WebP":
                return digest, size == 8 + int.from_bytes(head[4:8], "little")
            return digest, form is not None and tail.endswith(_LAST_BYTES.get(form.name, b""))
    return "", False
