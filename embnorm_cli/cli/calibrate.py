"""`embnorm calibrate`: a gate's threshold from clean images alone."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from embnorm_cli.cli import options as shared
from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import argument, asked_settings, option
from embnorm_cli.presets import MAX_MEGAPIXELS
from embnorm_cli.settings import parse_indices, require_share


def calibrate(
    inputs: Annotated[list[Path], argument("GOOD...", "Clean images, or folders of them.")],
    rate: Annotated[
        float,
        option(
            "Gate", "--false-alarm-rate", "R", "Share of clean images that may fail. Default 0.05."
        ),
    ] = 0.05,
    out: Annotated[
        Path, option("Gate", "-o --out", "FILE", "The profile to write. Default profile.json.")
    ] = Path("profile.json"),
    eigenvectors: shared.Indices = None,
    preset: shared.PresetName = None,
    weight: shared.Weighting = None,
    patch_size: shared.PatchSize = None,
    stride: shared.Stride = None,
    k: shared.K = None,
    self_tune: shared.SelfTune = None,
    neighbors: shared.Search = None,
    seed: shared.Seed = None,
    recursive: shared.Recursive = False,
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
    """Set a gate's threshold from clean images, and write it as a profile.

    Example: embnorm calibrate good/ --false-alarm-rate 0.05 -o profile.json
    """
    given = dict(locals())
    asked = asked_settings(given)
    require_share("--false-alarm-rate", rate, example=0.05)
    with Console(quiet=quiet) as console:
        _write_profile(given, asked, console)
    return 0


def _write_profile(given: Mapping[str, Any], asked: dict[str, Any], console: Console) -> None:
    from embnorm_cli.batch.plan import input_places, plan_jobs
    from embnorm_cli.batch.profile import Profile, profile_text
    from embnorm_cli.batch.tasks import detect_task
    from embnorm_cli.cli.running import base_request, complete_records
    from embnorm_cli.decision.gate import conformal_threshold, far_out, scope_of
    from embnorm_cli.files.atomic import require_replaceable, write_files
    from embnorm_cli.files.discover import discover, require_any
    from embnorm_cli.reports.record import SCHEMA, number, printable, title

    out, rate = given["out"], given["rate"]
    request = replace(base_request(given, asked), judge=True)
    found = discover(given["inputs"], recursive=given["recursive"], stack=given["stack"])
    require_any(found, given["inputs"])
    require_replaceable(out, input_places(found.inputs, []))
    records = complete_records(
        detect_task, plan_jobs(found.inputs, request, Path(), []), given, console
    )
    scores = [record["score"] for record in records]
    scope = scope_of({title(record): record for record in records})
    threshold = conformal_threshold(scores, rate)
    outliers = far_out(scores)
    for i in outliers:
        console.warning(
            f"{title(records[i])}: its score {number(scores[i])} stands far out from the other "
            "clean images. Look at it, and calibrate without it if it has a flaw."
        )
    used = records[0]["settings"]
    settings = replace(
        request.settings,
        preset=used["preset"],
        eigenvectors=parse_indices(used["I"]),
        threshold=threshold,
    )
    write_files(
        {out: profile_text(Profile(settings, request.ignore, scope), rate, scores).encode()}
    )
    if given["as_json"]:
        result = {"schema": SCHEMA, "profile": str(out), "threshold": threshold}
        result |= {"false_alarm_rate": rate, "images": len(scores)}
        console.result(json.dumps(result | {"far_out": [records[i]["input"] for i in outliers]}))
    else:
        console.result(
            f"{printable(str(out))}: threshold {number(threshold)} from {len(scores)} clean "
            f"images, for a false-alarm rate of at most {rate:g}"
        )
