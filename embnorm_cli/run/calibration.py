"""From the results of clean images to a profile."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median, median_low

from embnorm_cli.findings.threshold import conformal_threshold, odd_ones, scope_of
from embnorm_cli.image.scorer import Alone
from embnorm_cli.options import parse_indices
from embnorm_cli.reports.record import Record
from embnorm_cli.reports.wording import title
from embnorm_cli.run.job import Job
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import number

# Clean textures score under so many times the start of the glow, and parts and pages far over.
_OWN_CONTENT = 5


def with_one_value(jobs: Sequence[Job], records: Sequence[Record]) -> list[Job]:
    """The jobs to run again, if any. A movie's |I| follows its size, but a profile has one."""
    if len(set(counts := [record["settings"]["I"] for record in records])) == 1:
        return []
    scorer = jobs[0].scorer
    settings = replace(scorer.settings, eigenvectors=range(median_low(counts)))
    return [replace(job, scorer=replace(scorer, settings=settings)) for job in jobs]


def sort_out(records: Sequence[Record], monitor: Monitor) -> tuple[list[Record], list[Record]]:
    """Those that count as clean, and those that are set aside."""
    odd = odd_ones(*([record[key] for record in records] for key in ("score", "fill")))
    for record in (records[i] for i in odd):
        fill = f" and {100 * record['fill']:.2g}% of fill" if record["fill"] else ""
        monitor.warn(
            f"{title(record)}: set aside, as with a score of {number(record['score'])}{fill} it "
            "is far from the other clean images. Images like it will fail."
        )
    return [one for i, one in enumerate(records) if i not in odd], [records[i] for i in odd]


def calibrated(scorer: Alone, clean: Sequence[Record], rate: float, monitor: Monitor) -> Alone:
    """The scorer with a threshold, and with its preset and its |I| written out."""
    scores, used = [record["score"] for record in clean], clean[0]["settings"]
    scope = scope_of({title(record): record for record in clean})
    threshold, scale = conformal_threshold(scores, rate), scorer.scale(scope.kind)
    if scope.kind == "image" and scale.fixed and median(scores) > _OWN_CONTENT * scale.glow.start:
        monitor.warn(
            "these clean images hold rare things of their own, such as a rim or a logo, and "
            f"those set the threshold: the usual score is {number(median(scores))}. A flaw "
            "beside them may pass. `embnorm fit` compares with the clean images themselves."
        )
    written = {"preset": used["preset"], "eigenvectors": parse_indices(used["I"])}
    settings = scorer.settings.with_values(written | {"threshold": threshold})
    return replace(scorer, settings=settings, scope=scope, calibration=tuple(scores))
