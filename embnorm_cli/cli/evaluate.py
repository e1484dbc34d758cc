"""`embnorm evaluate`: how well do these settings find the flaws that I have labelled?"""

import json
from pathlib import Path
from typing import Annotated

from embnorm_cli.cli.commands import grouped
from embnorm_cli.cli.endings import require_address_space
from embnorm_cli.cli.options import Comparing, Reading, Running, argument, option
from embnorm_cli.options import METHOD, READING, Given, parse_indices
from embnorm_cli.settings import Settings

_GOOD = "Clean images, to measure how well scores tell them from flawed ones."


@grouped(METHOD, READING, "quantile", without=("eigenvectors", "recursive", "together"))
def evaluate(
    images: Annotated[Path, argument("IMAGES", "A folder of images, or one image.")],
    masks: Annotated[Path, argument("MASKS", "Their masks: NAME.png or NAME_mask.png.")],
    *,
    good: Annotated[
        Path | None,
        option("Labels", "--good", "DIR", _GOOD),
    ] = None,
    index_lists: Annotated[
        list[str] | None,
        option(METHOD, "--I", "LIST", "Values of |I| to compare, such as 25,50,100. Default 50."),
    ] = None,
    given: Given,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Measure heatmaps against labelled masks, to choose settings for your data.

    Example: embnorm evaluate images/ masks/ --good good/ --I 25,50,100
    """
    index_sets = [parse_indices(word) for text in index_lists or [] for word in text.split(",")]
    Settings().updated(given.settings)
    require_address_space()  # Before the imports below load numpy.

    from embnorm_cli.cli.results import asked_by, complete_records
    from embnorm_cli.findings.threshold import DEFAULT_RATE
    from embnorm_cli.run.choosing import choose, with_weights
    from embnorm_cli.run.discover import discover, require_any
    from embnorm_cli.run.evaluate import Labelled, evaluation, evaluation_table, measure, pair_masks

    found = discover([good] if good else [], recursive=True)
    if good:
        require_any(found, [good])
    pairs, clean = pair_masks(images, masks, found.inputs)
    sources = [*pairs, *((item, ()) for item in clean)]
    with running.console() as console:
        asked = asked_by(given, comparing, reading, running, console)
        asked, results = asked._replace(recursive=True, rate=DEFAULT_RATE), []
        for indices in dict.fromkeys(index_sets) or [None]:
            at_one = given._replace(settings=given.settings | {"eigenvectors": indices})
            scorer = choose(asked._replace(given=at_one))
            request = with_weights(asked, scorer.needs_weights)
            jobs = [Labelled(source, scorer, request, truth=truth) for source, truth in sources]
            results.append(evaluation(complete_records(measure, jobs, console)))
        for line in map(json.dumps, results) if console.as_json else evaluation_table(results):
            console.result(line)
    return 0
