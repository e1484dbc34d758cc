"""`embnorm explain` on one file: gather the evidence, draw it, and return its record."""

import warnings

from embnorm_cli.explain.evidence import Question
from embnorm_cli.explain.figure import explanation_figure
from embnorm_cli.explain.gather import explain_scene
from embnorm_cli.explain.summary import conclusion, explanation_fields
from embnorm_cli.files.atomic import write_files
from embnorm_cli.files.writers import write_stamped
from embnorm_cli.jobs.job import Job
from embnorm_cli.jobs.outputs import named, require_free
from embnorm_cli.jobs.record import Record, new_record
from embnorm_cli.jobs.scenes import open_single
from embnorm_cli.jobs.stamping import source_stamp
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import printable


def explain_file(job: Job, question: Question, monitor: Monitor) -> tuple[Record, str]:
    """The record, and the same in one line."""
    request, image = job.request, str(job.source.path)
    with open_single(job, monitor) as scene:
        path, stamp = named(job, "", "explain.png"), source_stamp(job)
        require_free(job, [path], stamp)
        evidence = explain_scene(
            scene, request.settings, question, threads=request.threads, monitor=monitor
        )
        with warnings.catch_warnings():
            # Such as of a letter in the file's name that the font lacks.
            warnings.simplefilter("ignore")
            figure = explanation_figure(printable(image), scene, evidence)
    stamp["settings"] = evidence.settings
    write_files({path: lambda file: write_stamped(file, figure, stamp)})
    record = new_record(image, "", "ok", figure=str(path), **explanation_fields(evidence))
    return record, f"{image}: {conclusion(evidence)} -> {path}"
