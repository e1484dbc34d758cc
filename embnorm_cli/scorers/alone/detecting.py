"""The order of the steps for an image alone: scores, heatmap, mask and regions."""

from embnorm_cli.network.weights import weights_file
from embnorm_cli.presets import LEARNED
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.movies import motion
from embnorm_cli.scorers.alone.windows import score
from embnorm_cli.scorers.detection import Detection, decide
from embnorm_cli.scorers.scorer import Resources
from embnorm_cli.settings import Settings


def require_weights(settings: Settings, resources: Resources) -> None:
    """Fetch the weights of a preset that needs them, where the user hears of it."""
    if settings.preset in LEARNED:
        weights_file(resources.weights, resources.monitor)


def detect_alone(scene: Scene, settings: Settings, resources: Resources) -> Detection:
    """The result does not depend on the number of threads, unless pynndescent runs."""
    weights, threads, monitor = resources
    preset = settings.preset_for(scene.kind).for_area(scene.valid.size)
    require_weights(settings, resources)
    heatmap, search, cells = score(
        scene, preset, settings, threads=threads, weights=weights, monitor=monitor
    )
    if scene.movie and cells is not None and (moved := motion(scene)):
        monitor.warn(
            f"its frames move, by about {moved:.0f} pixels, so edges will pass for cells. "
            "Register the movie first, for example with suite2p or CaImAn."
        )
    cut_by_user = settings.quantile is not None or settings.threshold is not None
    described = settings.describe(preset, search)
    return decide(scene, heatmap, settings, described, None if cut_by_user else cells)
