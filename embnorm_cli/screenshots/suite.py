"""Turn pages into jobs, and settle those that need no look at a pixel. It loads no numpy."""

import hashlib
from collections.abc import Generator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from embnorm_cli.files.atomic import require_writable
from embnorm_cli.files.signatures import HEAD_BYTES, head_of, image_format
from embnorm_cli.reports.record import Outcome, Record, new_record, output_fields
from embnorm_cli.run.job import Job, Request
from embnorm_cli.run.plan import plan_jobs, run_jobs
from embnorm_cli.screenshots.pairs import Pair
from embnorm_cli.screenshots.scorer import RECIPE_NAME, Baseline
from embnorm_cli.settings import PICTURE_OUTPUTS
from embnorm_cli.support.monitor import Monitor

_COMPARE = "embnorm_cli.screenshots.compare:process"
FAILING = ("changed", "new", "missing")
_LAST_BYTES = {"PNG": b"IEND\xaeB`\x82", "JPEG": b"\xff\xd9", "GIF": b";"}


@dataclass(frozen=True)
class PageJob(Job):
    """A job with the files of its page."""

    pair: Pair = field(kw_only=True)

    def failure(self, error: BaseException, part: str = "") -> Outcome:
        return Outcome(super().failure(error, part).record | {"change": None, "updated": None})


def plan_suite(
    pairs: Sequence[Pair],
    scorer: Baseline,
    request: Request,
    out: Path,
    protected: list[str],
    *,
    allow_missing: bool,
) -> tuple[list[PageJob], list[Outcome | None]]:
    """A job for each page, and its outcome if that is known without a worker."""
    jobs, settled = [], []
    planned = plan_jobs([pair.shot for pair in pairs], scorer, request, out, protected)
    for plain, pair in zip(planned, pairs, strict=True):
        absent = pair.is_missing or pair.shot.error
        digest, whole = ("", False) if absent else _fingerprint(pair.shot.path)
        paths = [] if absent or pair.is_new else [pair.baseline, *pair.accepted]
        digests, wholes = zip(*map(_fingerprint, paths), strict=True) if paths else ((), ())
        own = replace(scorer, digest=hashlib.sha256(repr((paths, digests)).encode()).hexdigest())
        job = PageJob(**vars(replace(plain, scorer=own)), pair=replace(pair, digest=digest))
        record = None
        # A worker checks and measures a mask, so that a wrong one is found on the day it is added.
        if whole and digest in digests and wholes[0] and not pair.ignore:
            record = unscored_record(job, "same", paths[digests.index(digest)])
        elif pair.is_missing and (allow_missing or not request.wanted.previews):
            record = unscored_record(job, "missing", pair.baseline)
            record["status"] = "ok" if allow_missing else "anomalous"
        jobs.append(job)
        settled.append(Outcome(record) if record else None)
    due = (pair for pair, outcome in zip(pairs, settled, strict=True) if outcome is None)
    if request.wanted.outputs != () and any(not (one.is_new or one.is_missing) for one in due):
        require_writable(out / "any", shown=out)
    return jobs, settled


def run_suite(
    jobs: Sequence[PageJob], settled: Sequence[Outcome | None], monitor: Monitor, *, apart: bool
) -> Generator[tuple[PageJob, Outcome], None, None]:
    """Each page with its outcome, in turn. Only those that are not settled go to a worker."""
    due = [job for job, outcome in zip(jobs, settled, strict=True) if outcome is None]
    with closing(run_jobs(_COMPARE, due, monitor, apart=apart)) as judged:
        for job, known in zip(jobs, settled, strict=True):
            (outcome,) = [known] if known else next(judged)
            _remove_other_comparisons(job, outcome.record, monitor.about(job.source.path))
            yield job, outcome


def unscored_record(job: PageJob, change: str, baseline: Path | None) -> Record:
    """The record of a page that is new, missing, or the same file as `baseline`."""
    settings = job.scorer.settings
    return new_record(
        str(job.source.path),
        "",
        "anomalous" if change in FAILING else "ok",
        **dict.fromkeys(output_fields("image")),
        kind="image",
        **dict.fromkeys(("height", "width", "channels", "valid_pixels", "fill", "crs")),
        score=None if change in FAILING else 0.0,
        threshold=settings.threshold,
        regions=[],
        change=change,
        baseline=baseline and str(baseline),
        edits=[],
        renderer=None,
        ignored=None if change in FAILING else 0.0,
        warnings=[],
        settings=settings.described(RECIPE_NAME) | {"ignore_mask": bool(job.pair.ignore)},
        seconds=0.0,
    )


def _remove_other_comparisons(job: Job, record: Record, monitor: Monitor) -> None:
    """As `remove_outdated`, for the comparisons of this page that `record` has superseded."""
    if not job.earlier or job.request.wanted.outputs == () or record["status"] == "error":
        return
    from embnorm_cli.files.stamps import read_stamp
    from embnorm_cli.run.earlier import is_current, remove_outdated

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
                digest, size = hashlib.file_digest(file, "sha256").hexdigest(), file.tell()
            head, tail = head_of(path), head_of(path, max(0, size - HEAD_BYTES))
            form = image_format(head)
            if form and form.name == "WebP":
                return digest, size == 8 + int.from_bytes(head[4:8], "little")
            return digest, form is not None and tail.endswith(_LAST_BYTES.get(form.name, b""))
    return "", False
