"""Tell whether a marked image is still the picture that the review page showed."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from functools import partial
from itertools import product

from embnorm_cli.errors import InputError
from embnorm_cli.parts.gathering import Reference
from embnorm_cli.parts.inputs import references_in
from embnorm_cli.parts.page import is_picture
from embnorm_cli.parts.recipes import RECIPES
from embnorm_cli.parts.scorer import References
from embnorm_cli.parts.stage import Stage
from embnorm_cli.reports.previews import Spot, digest_of
from embnorm_cli.run.job import Job
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.changes import change_of
from embnorm_cli.screenshots.detecting import boxed, same_place_in
from embnorm_cli.screenshots.pages import page_pixels
from embnorm_cli.screenshots.pictures import change_preview
from embnorm_cli.screenshots.scorer import THRESHOLD
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT


def reviewed(
    job: Job, part: str, pictures: Collection[str], stage: Callable[[], Stage]
) -> tuple[Reference, set[str]]:
    """This part of the job's file, and those of the hashes `pictures` that it has.

    The reference raises if the file changes from here on. `stage` gives that of the clean images.
    """
    reference = _part_of(job, part)
    with reference.opened() as scene:
        own = digest_of(scene)
    found, others = {own}, _other_hashes(job, part, scene, stage)
    while not found.issuperset(pictures) and (digest := next(others, None)):
        found.add(digest)
    return reference._replace(load=partial(_unchanged, reference.load, own)), found & {*pictures}


def _other_hashes(job: Job, part: str, scene: Scene, stage: Callable[[], Stage]) -> Iterator[str]:
    """The page hashes the pixels that were scored, and `detect` may have had another model."""
    settings = job.scorer.settings
    for recipe, despeckle, channel in product(
        RECIPES.values(), (False, True), {settings.channel, None}
    ):
        reader = References(replace(settings, despeckle=despeckle, channel=channel), recipe=recipe)
        with _part_of(replace(job, scorer=reader), part).opened() as other:
            yield digest_of(other)
    # Under a model of one rendered page, the hash also covers the changes against that page.
    if is_picture(scene) and (page := stage().page):
        new, ignored = page_pixels(scene), stage().ignored(stage().canvas.shape)
        heat = change_of(new, page.pixels, ignored if ignored.any() else None, page.recipe).heat
        gate = Settings(threshold=THRESHOLD)
        regions = boxed(scene, heat, gate, gate.described(page.recipe.name)).regions
        spots = [Spot(one.row, one.col, one.score, [], "", one.bbox) for one in regions]
        yield change_preview(scene, spots, same_place_in("", new, page.pixels)).digest


def _part_of(job: Job, part: str) -> Reference:
    if found := [one for one in references_in([job], SILENT) if one.part == part]:
        return found[0]
    raise InputError(
        f"the marks name its part '{part}', which it does not have",
        "Give `fit` the --stack that `detect` had.",
        option="--stack",
        file=job.source.path,
    )


def _unchanged(load: Callable[[], Scene], digest: str) -> Scene:
    if digest_of(scene := load()) != digest:
        raise InputError("it changed during the fit", "Run again.")
    return scene
