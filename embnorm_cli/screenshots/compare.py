"""`embnorm compare` on one page: read it and its baseline, and return its record."""

import time
from dataclasses import replace
from functools import cache

from embnorm_cli.errors import InputError
from embnorm_cli.reports.previews import Preview, Spot
from embnorm_cli.reports.record import Outcome, collecting
from embnorm_cli.run import detect
from embnorm_cli.run.job import Job, recording_failure
from embnorm_cli.screenshots.pairs import Pair
from embnorm_cli.screenshots.reading import load_picture, open_page, read_ignore
from embnorm_cli.screenshots.scorer import Baseline, Picture
from embnorm_cli.screenshots.suite import PageJob, unscored_record
from embnorm_cli.support.monitor import Monitor


def process(job: PageJob, monitor: Monitor) -> list[Outcome]:
    """The page's one outcome. It raises nothing but an interrupt."""
    pair, scorer = job.pair, job.scorer
    assert isinstance(scorer, Baseline)
    outcomes: list[Outcome] = []
    with recording_failure(job, outcomes):
        if pair.is_new or pair.is_missing:
            outcomes.append(_unpaired(job, pair, scorer, monitor))
        elif pair.shot.error:
            raise pair.shot.error
        else:
            outcomes += detect.process(_ready(job, pair, scorer), monitor, open_page)
    return outcomes


def _ready(job: Job, pair: Pair, scorer: Baseline) -> Job:
    """The job with its ignore file read, and with pictures that are decoded at most once."""
    pictures = [Picture(name, cache(load)) for name, load in scorer.pictures]
    ignore = read_ignore(pair.ignore, pictures[0].load(), job.request) if pair.ignore else None
    return replace(job, scorer=replace(scorer, pictures=pictures, ignore=ignore))


def _unpaired(job: PageJob, pair: Pair, scorer: Baseline, monitor: Monitor) -> Outcome:
    """A new page must be readable. A missing one is missing, whatever its baseline holds."""
    started = time.perf_counter()
    monitor, warnings = collecting(monitor)
    scene = None
    if pair.is_new:
        record = unscored_record(job, "new", None)
        with open_page(job, monitor) as (parts, _):
            scene = parts[0].load()
        record |= {"height": scene.shape[0], "width": scene.shape[1]}
    else:
        record = unscored_record(job, "missing", pair.baseline)
        try:
            scene = load_picture(pair.baseline, scorer, job.request)
        except InputError as error:
            warnings.append(str(error))
    preview = None
    if scene is not None and job.request.wanted.previews:
        from embnorm_cli.screenshots.pictures import whole_preview

        preview = whole_preview(scene)
    elif job.request.wanted.previews:  # It has no picture, but still needs a finding to mark.
        preview = Preview(0, None, None, [Spot(0, 0, 0, [], "no picture")], [], boxes=True)
    record |= {"warnings": warnings, "seconds": round(time.perf_counter() - started, 3)}
    return Outcome(record, preview=preview)
