"""`embnorm evaluate`: how well do these settings find the flaws that I have labelled?"""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import METHOD, Method, Place, Reading, Running, argument, option
from embnorm_cli.settings import parse_indices


@grouped(without=("eigenvectors", "recursive"))
def evaluate(
    images: Annotated[Path, argument("IMAGES", "A folder of images, or one image.")],
    masks: Annotated[Path, argument("MASKS", "Their masks: NAME.png or NAME_mask.png.")],
    *,
    good: Annotated[
        Place, option("Labels", "--good", "DIR", "Clean images, for the image AUROC.")
    ] = None,
    index_lists: Annotated[
        list[str] | None,
        option(METHOD, "--I", "LIST", "Values of |I| to compare, such as 25,50,100. Default 50."),
    ] = None,
    method: Method,
    reading: Reading,
    running: Running,
) -> int:
    """Measure heatmaps against labelled masks, to choose settings for your data.

    Example: embnorm evaluate images/ masks/ --good good/ --I 25,50,100
    """
    index_sets = [parse_indices(word) for text in index_lists or [] for word in text.split(",")]

    from embnorm_cli.cli.running import base_request, complete_records
    from embnorm_cli.files.discover import discover, require_any
    from embnorm_cli.files.truth import pair_masks
    from embnorm_cli.jobs.job import Job
    from embnorm_cli.jobs.tasks import evaluate_task
    from embnorm_cli.reports.evaluation import evaluation, evaluation_table

    request = base_request(method, reading, running)
    found = discover([good] if good else [], recursive=True)
    if good:
        require_any(found, [good])
    pairs, clean = pair_masks(images, masks, found.inputs)
    sources = [*pairs, *((item, None) for item in clean)]
    requests = [
        replace(request, settings=replace(request.settings, eigenvectors=indices))
        for indices in dict.fromkeys(index_sets)
    ] or [request]
    with Console(quiet=running.quiet) as console:
        results = []
        for one in requests:
            jobs = [Job(source, one, truth=truth) for source, truth in sources]
            results.append(evaluation(complete_records(evaluate_task, jobs, running, console)))
        for line in map(json.dumps, results) if running.as_json else evaluation_table(results):
            console.result(line)
    return 0
