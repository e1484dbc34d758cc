"""The order of the steps for an image alone: scores, heatmap, mask and regions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from embnorm_cli.network.weights import weights_file
from embnorm_cli.presets import LEARNED
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.movies import warn_of_motion
from embnorm_cli.scorers.alone.windows import scores
from embnorm_cli.scorers.detection import Detection, decide
from embnorm_cli.scorers.scorer import Resources
from embnorm_cli.settings import Settings


def require_weights(settings: Settings, resources: Resources) -> None:
    """Fetch the weights of a preset that needs them, where the user hears of it."""
    if settings.preset in LEARNED:
        weights_file(resources.weights, resources.monitor)


def detect_alone(scene: Scene, settings: Settings, resources: Resources) -> Detection:
    """The result does not depend on the number of threads, unless pynndescent runs."""
    return next(detect_each(scene, settings, (), resources))


def detect_each(
    scene: Scene, settings: Settings, sets: Sequence[range], resources: Resources
) -> Iterator[Detection]:
    """A detection for each index set, or else for the I of `settings`, which is solved for."""
    preset = settings.preset_for(scene.kind).for_area(int(scene.valid.sum()))
    sets = sets or [settings.indices(preset)]
    require_weights(settings, resources)
    scored = scores(scene, preset, settings, sets, resources)
    if scene.movie and preset.cells:
        warn_of_motion(scene, resources.monitor)
    cut_by_user = bool(settings.quantile or settings.threshold) and not settings.fits_mask
    for indices, (heatmap, search, cells) in zip(sets, scored, strict=True):
        described = replace(settings, eigenvectors=indices).describe(preset, search)
        yield decide(scene, heatmap, settings, described, None if cut_by_user else cells)
