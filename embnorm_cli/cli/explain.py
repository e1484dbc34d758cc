"""`embnorm explain`: why here, and is my |I| right?"""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from embnorm_cli.cli import options as shared
from embnorm_cli.cli.console import FAILED, Console
from embnorm_cli.cli.options import Text, Whole, argument, asked_settings, option
from embnorm_cli.errors import InputError, explain_error
from embnorm_cli.monitor import Monitor
from embnorm_cli.presets import MAX_MEGAPIXELS
from embnorm_cli.reports.record import Record, new_record, printable
from embnorm_cli.settings import require_whole

WHAT, FILES = "What to explain", "Output"


def explain(
    image: Annotated[Path, argument("IMAGE", "A picture, a movie or a cube.")],
    at: Annotated[Text, option(WHAT, "--at", "ROW,COL", "The pixel. Default: the hottest.")] = None,
    view: Annotated[
        Whole, option(WHAT, "--view", "N", "The view, from 0. Default: the one that adds most.")
    ] = None,
    up_to: Annotated[
        Whole, option(WHAT, "--up-to", "N", "The largest |I| to try. Default 200 or 400.")
    ] = None,
    out: Annotated[
        Path, option(FILES, "-o --out", "DIR", "Where the figure goes. Default embnorm-out.")
    ] = Path("embnorm-out"),
    overwrite: Annotated[
        bool, option(FILES, "--overwrite", None, "Replace a figure that another file made.")
    ] = False,
    eigenvectors: shared.Indices = None,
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
    threads: shared.Threads = None,
) -> int:
    """Draw why a spot scores as it does, and for which |I| it stands out.

    Example: embnorm explain sonar.png --at 236,300
    """
    given = dict(locals())
    asked = asked_settings(given)
    given["at"] = None if at is None else _parse_point(at)
    for flag, value, least in (("--view", view, 0), ("--up-to", up_to, 1)):
        if value is not None:
            require_whole(flag, value, least)
    with Console(quiet=quiet) as console:
        try:
            record, line = _explain(given, asked, console)
        except Exception as error:
            record, line = new_record(str(image), "", "error", error=explain_error(error)), ""
            console.error(f"{image}: {record['error']}")
        if as_json or line:
            console.result(json.dumps(record, allow_nan=False) if as_json else printable(line))
    return 0 if line else FAILED


def _parse_point(text: str) -> tuple[int, int]:
    words = [word.strip() for word in text.split(",")]
    if len(words) != 2 or not all(word.isdecimal() for word in words):
        raise InputError(f"--at cannot be '{text}'. Use ROW,COL from 0, such as 120,300.")
    return int(words[0]), int(words[1])


def _explain(
    given: Mapping[str, Any], asked: dict[str, Any], console: Console
) -> tuple[Record, str]:
    from embnorm_cli.batch.outputs import named, require_free
    from embnorm_cli.batch.plan import input_places, plan_jobs
    from embnorm_cli.batch.process import source_stamp
    from embnorm_cli.batch.scenes import open_single
    from embnorm_cli.cli.running import base_request
    from embnorm_cli.explanation import explain_scene
    from embnorm_cli.files.atomic import write_files
    from embnorm_cli.files.discover import discover
    from embnorm_cli.files.encode import stamped_png
    from embnorm_cli.reports.explanation import conclusion, explanation_fields
    from embnorm_cli.reports.figure import explanation_figure

    image = given["image"]
    request = replace(base_request(given, asked), overwrite=given["overwrite"])
    inputs = discover([image], stack=given["stack"]).inputs
    if [item.path for item in inputs] != [image]:
        raise InputError("explain takes one image. For a folder of frames, add --stack traces.")
    protected = input_places(inputs, [given["ignore"]] if given["ignore"] else [])
    (job,) = plan_jobs(inputs, request, given["out"], protected)
    monitor = Monitor(lambda text: console.note(f"{image}: {text}"), console.progress)
    with open_single(job, monitor) as scene:
        path, stamp = named(job, "", "explain.png"), source_stamp(job)
        require_free(job, [path], stamp)
        choices = {name: given[name] for name in ("at", "view", "up_to", "threads")}
        evidence = explain_scene(scene, request.settings, monitor=monitor, **choices)
        with warnings.catch_warnings():
            # Such as of a letter in the file's name that the font lacks.
            warnings.simplefilter("ignore")
            figure = explanation_figure(printable(str(image)), scene, evidence)
    write_files({path: stamped_png(figure, {**stamp, "settings": evidence.settings})})
    record = new_record(str(image), "", "ok", figure=str(path), **explanation_fields(evidence))
    return record, f"{image}: {conclusion(evidence)} -> {path}"
