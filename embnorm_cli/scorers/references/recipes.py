"""The recipes by name. A model's file names its own."""

from embnorm_cli.scorers.references.recipe import REFERENCE_V2
from embnorm_cli.scorers.references.reference_v1 import REFERENCE_V1

RECIPES = {recipe.name: recipe for recipe in (REFERENCE_V1, REFERENCE_V2)}
