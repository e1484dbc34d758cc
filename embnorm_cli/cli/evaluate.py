"""`embnorm evaluate`: how well do these settings find the flaws that I have labelled?"""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import (
    METHOD,
    Comparing,
    Method,
    Place,
    Reading,
    Running,
    argument,
    option,
)
from embnorm_cli.decision.gate import DEFAULT_RATE
from embnorm_cli.options import parse_indices, parse_quantile
from embnorm_cli.settings import Settings


@grouped(without=("eigenvectors", "recursive", "together"))
def evaluate(
    images: Annotated[Path, argument("IMAGES", "A folder of images, or one image.")],
    masks: Annotated[Path, argument("MASKS", "Their masks: NAME.png or NAME_mask.png.")],
    *,
    good: Annotated[
        Place,
        option(
            "Labels",
            "--good",
            "DIR",
            "Clean images, to measure how well scores tell them from flawed ones.",
        ),
    ] = None,
    index_lists: Annotated[
        list[str] | None,
        option(METHOD, "--I", "LIST", "Values of |I| to compare, such as 25,50,100. Default 50."),
    ] = None,
    quantile: Annotated[
        str | None,
        option(
            METHOD,
            "--quantile",
            "Q|auto",
            "How to cut the mask whose Dice is measured, as in `detect`.",
        ),
    ] = None,
    method: Method,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Measure heatmaps against labelled masks, to choose settings for your data.

    Example: embnorm evaluate images/ masks/ --good good/ --I 25,50,100
    """
    index_sets = [parse_indices(word) for text in index_lists or [] for word in text.split(",")]
    cut = None if quantile is None else parse_quantile(quantile)

    from embnorm_cli.cli.choosing import Asked, choose, with_weights
    from embnorm_cli.cli.running import base_request, complete_records
    from embnorm_cli.jobs.discover import discover, require_any
    from embnorm_cli.jobs.job import Job
    from embnorm_cli.jobs.tasks import evaluate_task
    from embnorm_cli.jobs.truth import pair_masks
    from embnorm_cli.reports.evaluation import evaluation, evaluation_table

    request = base_request(comparing, reading, running)
    found = discover([good] if good else [], recursive=True)
    if good:
        require_any(found, [good])
    pairs, clean = pair_masks(images, masks, found.inputs)
    sources = [*pairs, *((item, ()) for item in clean)]
    with Console(quiet=running.quiet) as console:
        results = []
        for indices in dict.fromkeys(index_sets) or [None]:
            over = partial(_over, method, reading, indices, cut)
            asked = Asked(comparing, replace(reading, recursive=True), running, over)
            scorer = choose(asked, request, console, rate=DEFAULT_RATE).scorer
            ready = with_weights(request, scorer, console)
            jobs = [Job(source, scorer, ready, truth=truth) for source, truth in sources]
            results.append(evaluation(complete_records(evaluate_task, jobs, running, console)))
        for line in map(json.dumps, results) if running.as_json else evaluation_table(results):
            console.result(line)
    return 0


def _over(
    method: Method, reading: Reading, indices: range | None, cut: float | str | None, base: Settings
) -> Settings:
    settings = replace(reading.over(method.over(base)), eigenvectors=indices or base.eigenvectors)
    return settings if cut is None else replace(settings, quantile=cut, threshold=None)
