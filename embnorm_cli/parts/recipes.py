"""The recipes by name. A model's file names its own."""

from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.reference_v1 import REFERENCE_V1

RECIPES = {recipe.name: recipe for recipe in (REFERENCE_V1, REFERENCE_V2)}


def most_light(preset: str) -> float:
    """The factor up to which this recipe corrects the light."""
    return RECIPES[preset].staging.lighting.most
