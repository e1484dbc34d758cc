"""The presets by name. Each is a module here, loaded on first use so that `--help` stays quick.

A released preset never changes, since stored thresholds hold only for it.
"""

from importlib import import_module

from embnorm_cli.presets.preset import Preset
from embnorm_cli.support.terms import Kind

DEFAULTS: dict[Kind, str] = {"image": "image-v2", "movie": "movie-v2", "cube": "cube-v1"}
# The recipe of each comparison with other images.
RECIPE_NAMES = {"--reference": "reference-v2", "--together": "together-v2"}
# The names that the help offers, each with its line.
SUMMARIES = {
    "image-v2": "Patches and texture at two scales. Default for pictures.",
    "learned-v1": "image-v2 with a pretrained network (an 88 MB download).",
    "movie-v2": "Cells in a calcium movie. Default for movies.",
    "cube-v1": "Rare spectra. Default for hyperspectral cubes.",
    "paper": "The recipe of arXiv 1810.10695, on raw patches. Slow.",
    "reference-v2": "Distance from clean images. Default with --reference.",
    "together-v2": "Distance from the other images. Default with --together.",
}
# Stored profiles may name these.
STORED_ONLY = ("image-v1", "movie-v1")
# Recipes that can no longer be chosen, each with the one that took its place.
REPLACED = {"reference-v1": "reference-v2", "together-v1": "together-v2"}
# These download the network's weights.
LEARNED = ("learned-v1",)


def preset_named(name: str, kind: Kind) -> Preset | None:
    """The preset `name` for this kind of scene, if it has one."""
    by_kind: dict[Kind, Preset] = import_module(f"{__name__}.{name.replace('-', '_')}").BY_KIND
    return by_kind.get(kind)
