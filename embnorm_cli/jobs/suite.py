"""Turn pages into jobs, and settle those that need no look at a pixel. It loads no numpy."""

import hashlib
import os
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
from embnorm_cli.settings import OUTPUTS

FAILING = ("changed", "new", "missing")
_LAST_BYTES = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "GIF": b";"}
_OUTPUT_ENDINGS = ("heatmap.tif", "mask.png", "mask.tif", "overlay.png")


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


def remove_earlier_outputs(job: Job) -> None:
    """Remove what an earlier comparison of this screenshot wrote, and nothing else."""
    for path in (job.stem.with_name(f"{job.stem.name}_{ending}") for ending in _OUTPUT_ENDINGS):
        if not os.path.isfile(path) or path.resolve() in job.protected:  # noqa: PTH113
            continue
        from embnorm_cli.jobs.stamping import is_from
        from embnorm_cli.stored.stamps import read_stamp

        stamp = read_stamp(path)
        if stamp and "change" in stamp.get("result", ()) and is_from(stamp, job):
            with suppress(OSError):
                path.unlink()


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
