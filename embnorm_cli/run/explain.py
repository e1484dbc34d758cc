"""`embnorm explain` on one file: gather the evidence, draw it, and return its record."""

import textwrap
import warnings

from embnorm_cli.files.writers import write_stamped
from embnorm_cli.reports.record import Record, new_record
from embnorm_cli.run.earlier import other_version, remove_outdated, source_stamp
from embnorm_cli.run.job import Job
from embnorm_cli.run.names import named
from embnorm_cli.run.outputs import require_free, write_claimed
from embnorm_cli.run.scenes import open_parts, open_single
from embnorm_cli.scorer import Question
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.text import printable


def explain_file(job: Job, question: Question, monitor: Monitor) -> tuple[Record, str]:
    """The record, and the same in one line."""
    image = str(job.source.path)
    with open_parts(job, SILENT) as (_, raster):
        path, stamp = named(job, "", "explain.png"), source_stamp(job, raster.others)
    with open_single(job, monitor) as scene:
        require_free(job, [path], stamp)
        fields, line, draw = job.scorer.explain(scene, question, job.request.resources(monitor))
        with warnings.catch_warnings():
            # Such as of a letter in the file's name that the font lacks.
            warnings.simplefilter("ignore")
            figure = draw(f"{printable(image)[-90:]}\n{textwrap.fill(printable(line), 115)}")
    stamp["settings"] = fields["settings"]
    write_claimed(job, {path: lambda file: write_stamped(file, figure, stamp)}, stamp)
    remove_outdated(job, other_version(job, stamp), monitor)
    return new_record(image, "", "ok", figure=str(path), **fields), f"{image}: {line} -> {path}"
