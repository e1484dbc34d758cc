"""`embnorm detect`: its options. The run itself is in `detect_run`, which loads later."""

from pathlib import Path
from typing import Annotated

from embnorm_cli.cli import options as shared
from embnorm_cli.cli.options import RUNNING, Place, Text, Whole, argument, asked_settings, option
from embnorm_cli.errors import InputError
from embnorm_cli.presets import MAX_MEGAPIXELS, OUTPUTS
from embnorm_cli.settings import require_choice

FILES, GATE, REPORTS = "Output", "Gate (exit 1 on a finding)", "Reports"


def detect(
    inputs: Annotated[list[Path], argument("INPUT...", "Images, or folders of them.")],
    eigenvectors: shared.Indices = None,
    preset: shared.PresetName = None,
    weight: shared.Weighting = None,
    patch_size: shared.PatchSize = None,
    stride: shared.Stride = None,
    k: shared.K = None,
    self_tune: shared.SelfTune = None,
    neighbors: shared.Search = None,
    seed: shared.Seed = None,
    out: Annotated[
        Path, option(FILES, "-o --out", "DIR", "Where files go. Default embnorm-out.")
    ] = Path("embnorm-out"),
    outputs: Annotated[
        Text, option(FILES, "--outputs", "LIST", f"Any of {','.join(OUTPUTS)}; or none.")
    ] = None,
    mask_format: Annotated[
        str, option(FILES, "--mask-format", "png|tif", "A tif keeps georeferencing.")
    ] = "png",
    quantile: Annotated[
        float | None,
        option(FILES, "--quantile", "Q", "Mask what is above it. Default 0.99; movies 0.93."),
    ] = None,
    min_area: Annotated[
        Whole, option(FILES, "--min-area", "PIXELS", "List no smaller region.")
    ] = None,
    max_regions: Annotated[
        Whole, option(FILES, "--max-regions", "N", "List no more regions. Default 100.")
    ] = None,
    overwrite: Annotated[
        bool, option(FILES, "--overwrite", None, "Replace outputs that another file made.")
    ] = False,
    threshold: Annotated[
        float | None, option(GATE, "--fail-above", "SCORE", "Fail an image above this score.")
    ] = None,
    profile: Annotated[
        Place, option(GATE, "--profile", "FILE", "Gate with what `embnorm calibrate` wrote.")
    ] = None,
    csv: Annotated[Place, option(REPORTS, "--csv", "FILE", "A row an image.")] = None,
    regions_csv: Annotated[
        Place, option(REPORTS, "--regions-csv", "FILE", "A row a region.")
    ] = None,
    junit: Annotated[Place, option(REPORTS, "--junit", "FILE", "A test case an image.")] = None,
    html: Annotated[Place, option(REPORTS, "--html", "FILE", "One page, worst first.")] = None,
    github: Annotated[
        bool, option(REPORTS, "--github", None, "GitHub Actions annotations and step summary.")
    ] = False,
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
    resume: Annotated[
        bool, option(RUNNING, "--resume", None, "Skip images whose outputs are whole and current.")
    ] = False,
    scheduler: Annotated[
        Text, option(RUNNING, "--scheduler", "ADDRESS", "Run on a Dask cluster (shared storage).")
    ] = None,
) -> int:
    """Write a heatmap, a mask and an overlay for each image.

    Example: embnorm detect sonar.png --I 50

    Exit codes: 0 done, 1 the gate found an anomaly, 2 error, 130 interrupted.
    """
    given = dict(locals())
    asked = asked_settings(given)
    require_choice("--mask-format", mask_format, ("png", "tif"))
    given["outputs"] = _parse_outputs(outputs)
    if resume and not set(given["outputs"] if outputs else OUTPUTS) - {"rois"}:
        raise InputError("--resume reads the earlier outputs. Add heatmap to --outputs.")
    if scheduler is not None and jobs is not None:
        raise InputError("--jobs does not apply with --scheduler, whose workers set it. Drop it.")

    from embnorm_cli.cli.detect_run import run

    return run(given, asked)


def _parse_outputs(text: str | None) -> tuple[str, ...] | None:
    if text is None:
        return None
    names = [name.strip() for name in text.split(",")]
    if names == ["none"]:
        return ()
    if not set(names) <= set(OUTPUTS):
        raise InputError(f"--outputs cannot be '{text}'. Use any of {','.join(OUTPUTS)}; or none.")
    return tuple(name for name in OUTPUTS if name in names)
