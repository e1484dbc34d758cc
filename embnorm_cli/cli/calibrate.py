"""`embnorm calibrate`: a gate's threshold from clean images alone."""

import json
from dataclasses import replace
from pathlib import Path
from statistics import median, median_low
from typing import Annotated

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.groups import grouped
from embnorm_cli.cli.options import Comparing, Method, Reading, Running, argument, option
from embnorm_cli.options import parse_indices
from embnorm_cli.support.checks import require_share

# Clean textures score under so many times the start of the glow, and parts and pages far over.
_OWN_CONTENT = 5


@grouped(without=("profile", "references", "together"))
def calibrate(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    *,
    rate: Annotated[
        float,
        option(
            "Gate", "--false-alarm-rate", "R", "Share of clean images that may fail. Default 0.05."
        ),
    ] = 0.05,
    out: Annotated[
        Path, option("Gate", "-o --out", "FILE", "The profile to write. Default profile.json.")
    ] = Path("profile.json"),
    method: Method,
    comparing: Comparing,
    reading: Reading,
    running: Running,
) -> int:
    """Work out from clean images the score above which an image should fail.

    Example: embnorm calibrate good/ --false-alarm-rate 0.05 -o profile.json
    """
    require_share("--false-alarm-rate", rate, example=0.05)
    with Console(quiet=running.quiet) as console:
        _calibrate(inputs, rate, out, method, comparing, reading, running, console)
    return 0


def _calibrate(
    inputs: list[Path],
    rate: float,
    out: Path,
    method: Method,
    comparing: Comparing,
    reading: Reading,
    running: Running,
    console: Console,
) -> None:
    from embnorm_cli.cli.choosing import Asked, choose, reference_files, with_weights
    from embnorm_cli.cli.running import base_request, complete_records
    from embnorm_cli.decision.gate import conformal_threshold, odd_ones, scope_of
    from embnorm_cli.jobs.plan import input_places, plan_jobs
    from embnorm_cli.jobs.record import SCHEMA
    from embnorm_cli.jobs.tasks import detect_task
    from embnorm_cli.reports.wording import title
    from embnorm_cli.scorers.alone.scorer import Alone
    from embnorm_cli.stored.atomic import require_replaceable, write_files
    from embnorm_cli.stored.profile import write_profile
    from embnorm_cli.support.text import number, printable

    request = base_request(comparing, reading, running)
    asked = Asked(comparing, reading, running, lambda base: reading.over(method.over(base)))
    chosen = choose(asked, request, console).scorer
    scorer = Alone(chosen.settings, chosen.ignore, judges=True)
    request, files = (
        with_weights(request, scorer, console),
        reference_files(inputs, reading, console),
    )
    require_replaceable(out, input_places(files, [reading.ignore] if reading.ignore else []))
    jobs = plan_jobs(files, scorer, request, Path(), [])
    records = complete_records(detect_task, jobs, running, console)
    if len(set(counts := [record["settings"]["I"] for record in records])) > 1:
        # A movie's default follows its size, but a threshold holds for one value.
        settings = replace(scorer.settings, eigenvectors=range(median_low(counts)))
        jobs = [replace(job, scorer=replace(scorer, settings=settings)) for job in jobs]
        records = complete_records(detect_task, jobs, running, console)
    odd = odd_ones(*([record[key] for record in records] for key in ("score", "fill")))
    aside = [records[i] for i in odd]
    records = [record for i, record in enumerate(records) if i not in odd]
    scores = [record["score"] for record in records]
    for record in aside:
        fill = f" and {100 * record['fill']:.2g}% of fill" if record["fill"] else ""
        console.warning(
            f"{title(record)}: set aside, as with a score of {number(record['score'])}{fill} it "
            "is far from the other clean images. Images like it will fail."
        )
    scope = scope_of({title(record): record for record in records})
    threshold = conformal_threshold(scores, rate)
    own_content = _OWN_CONTENT * scorer.scale(scope.kind).glow.start
    if scope.kind == "image" and method.preset != "paper" and median(scores) > own_content:
        console.warning(
            "these clean images hold rare things of their own, such as a rim or a logo, and "
            f"those set the threshold: the usual score is {number(median(scores))}. A flaw "
            "beside them may pass. `embnorm fit` compares with the clean images themselves."
        )
    used = records[0]["settings"]
    settings = replace(
        scorer.settings,
        preset=used["preset"],
        eigenvectors=parse_indices(used["I"]),
        threshold=threshold,
    )
    profile = replace(scorer, settings=settings, scope=scope, calibration=tuple(scores))
    write_files({out: lambda file: write_profile(file, profile, rate)})
    if running.as_json:
        result = {"schema": SCHEMA, "profile": str(out), "threshold": threshold}
        result |= {"false_alarm_rate": rate, "images": len(scores)}
        console.result(json.dumps(result | {"far_out": [record["input"] for record in aside]}))
    else:
        console.result(
            f"{printable(str(out))}: threshold {number(threshold)} from {len(scores)} clean "
            f"images, for a false-alarm rate of at most {rate:g}"
        )
