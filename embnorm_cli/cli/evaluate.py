"""`embnorm evaluate`: how well do these settings find the flaws that I have labelled?"""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from embnorm_cli.cli import options as shared
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import METHOD, Place, argument, asked_settings, option
from embnorm_cli.presets import MAX_MEGAPIXELS
from embnorm_cli.settings import parse_indices


def evaluate(
    images: Annotated[Path, argument("IMAGES", "A folder of images, or one image.")],
    masks: Annotated[Path, argument("MASKS", "Their masks: NAME.png or NAME_mask.png.")],
    good: Annotated[
        Place, option("Labels", "--good", "DIR", "Clean images, for the image AUROC.")
    ] = None,
    index_lists: Annotated[
        list[str] | None,
        option(METHOD, "--I", "LIST", "Values of |I| to compare, such as 25,50,100. Default 50."),
    ] = None,
    preset: shared.PresetName = None,
    weight: shared.Weighting = None,
    patch_size: shared.PatchSize = None,
    stride: shared.Stride = None,
    k: shared.K = None,
    self_tune: shared.SelfTune = None,
    neighbors: shared.Search = None,
    seed: shared.Seed = None,
    stack: shared.Stack = None,
    channel: shared.Channel = None,
    ignore: shared.IgnoreMask = None,
    ignore_boxes: shared.IgnoreBoxes = None,
    max_megapixels: shared.Limit = MAX_MEGAPIXELS,
    as_json: shared.Json = False,
    quiet: shared.Quiet = False,
    jobs: shared.Jobs = None,
    threads: shared.Threads = None,
) -> int:
    """Measure heatmaps against labelled masks, to choose settings for your data.

    Example: embnorm evaluate images/ masks/ --good good/ --I 25,50,100
    """
    given = dict(locals())
    asked = asked_settings(given)
    index_sets = [parse_indices(word) for text in index_lists or [] for word in text.split(",")]
    with Console(quiet=quiet) as console:
        _compare(given, asked, list(dict.fromkeys(index_sets)), console)
    return 0


def _compare(
    given: Mapping[str, Any], asked: dict[str, Any], index_sets: list[range], console: Console
) -> None:
    from embnorm_cli.batch.job import Job
    from embnorm_cli.batch.tasks import evaluate_task
    from embnorm_cli.cli.running import base_request, complete_records
    from embnorm_cli.files.discover import discover, require_any
    from embnorm_cli.files.truth import pair_masks
    from embnorm_cli.reports.evaluation import evaluation, evaluation_table

    request = base_request(given, asked)
    good = discover([given["good"]] if given["good"] else [], recursive=True)
    if given["good"]:
        require_any(good, [given["good"]])
    pairs, clean = pair_masks(given["images"], given["masks"], good.inputs)
    sources = [*pairs, *((item, None) for item in clean)]
    requests = [
        replace(request, settings=replace(request.settings, eigenvectors=indices))
        for indices in index_sets
    ] or [request]
    results = []
    for one in requests:
        jobs = [Job(source, one, truth=truth) for source, truth in sources]
        results.append(evaluation(complete_records(evaluate_task, jobs, given, console)))
    for line in map(json.dumps, results) if given["as_json"] else evaluation_table(results):
        console.result(line)
