"""The presets by name. Each is a module here, loaded on first use so that `--help` stays quick.

A released preset never changes, since stored thresholds hold only for it.
"""

from importlib import import_module

from embnorm_cli.presets.preset import Preset
from embnorm_cli.support.terms import Kind

PRESET_NAMES = ("image-v2", "learned-v1", "movie-v2", "image-v1", "movie-v1", "cube-v1", "paper")
DEFAULTS: dict[Kind, str] = {"image": "image-v2", "movie": "movie-v2", "cube": "cube-v1"}
# Scripts hold thresholds that name no preset, so those stay on the first ones.
DEFAULTS_UNDER_THRESHOLD: dict[Kind, str] = {
    "image": "image-v1",
    "movie": "movie-v1",
    "cube": "cube-v1",
}
# The recipes of each comparison, newest first. A threshold that names none stays on the last.
RECIPE_NAMES = {
    "--reference": ("reference-v2", "reference-v1"),
    "--together": ("together-v2", "together-v1"),
}
ALL_NAMES = sum(RECIPE_NAMES.values(), PRESET_NAMES)
# A line of the help for each of `ALL_NAMES`.
SUMMARIES = {
    "image-v2": "Patches and texture at two scales. Default for pictures.",
    "learned-v1": "image-v2 with a pretrained network (an 88 MB download).",
    "movie-v2": "Cells in a calcium movie. Default for movies.",
    "cube-v1": "Rare spectra. Default for hyperspectral cubes.",
    "paper": "The recipe of arXiv 1810.10695, on raw patches. Slow.",
    "image-v1": "The forerunner of image-v2, kept for stored thresholds.",
    "movie-v1": "The forerunner of movie-v2, kept for stored thresholds.",
    "reference-v2": "Distance from clean images. Default with --reference.",
    "reference-v1": "The forerunner of reference-v2, kept for stored thresholds.",
    "together-v2": "Distance from the other images. Default with --together.",
    "together-v1": "The forerunner of together-v2, kept for stored thresholds.",
}
# These download the network's weights.
LEARNED = ("learned-v1",)


def preset_named(name: str, kind: Kind) -> Preset | None:
    """The preset `name` for this kind of scene, if it has one."""
    by_kind: dict[Kind, Preset] = import_module(f"{__name__}.{name.replace('-', '_')}").BY_KIND
    return by_kind.get(kind)
