"""The references that are kept, and how a new image is scored against them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import Network
from embnorm_cli.parts.distances import Maps, distances, nearest
from embnorm_cli.parts.looks import Look, TokenAxes, colours_of, tokens_of
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import Stage
from embnorm_cli.parts.tolerance import fused
from embnorm_cli.support.arrays import Array, Floats, in_8_bits


class Member(NamedTuple):
    """A reference in the bank. `picture` is its copy as a JPEG, to show to a person."""

    name: str
    look: Look
    picture: bytes

    def shown(self) -> Array:
        """The picture as 8-bit RGB."""
        return np.asarray(Image.open(io.BytesIO(self.picture), formats=["JPEG"]).convert("RGB"))


@dataclass(frozen=True, eq=False)
class Bank:
    """All that a score depends on."""

    stage: Stage
    axes: TokenAxes
    members: Sequence[Member]
    tolerances: Maps

    @property
    def recipe(self) -> Recipe:
        return self.stage.recipe

    def look(self, pixels: Floats, network: Network) -> Look:
        """What is compared of a prepared copy."""
        return Look(self.axes.apply(tokens_of(pixels, network)), colours_of(pixels))

    def distances(self, look: Look) -> Maps:
        """To each member: (members, rows, columns) for each measure."""
        looks = [member.look for member in self.members]
        return distances(look, looks, self.axes.step, self.recipe.measures)[0]

    def scores(self, look: Look) -> Floats:
        """The score on the fine grid."""
        return self.fused(self.distances(look))

    def fused(self, to_members: Maps) -> Floats:
        """The same, from the `distances`."""
        return fused(nearest(to_members, self.recipe.measures), self.tolerances, self.recipe)


def picture_of(pixels: Floats) -> bytes:
    """A prepared copy as a JPEG."""
    file = io.BytesIO()
    shown = in_8_bits(as_colour(pixels))
    Image.fromarray(shown).save(file, "JPEG", quality=75)
    return file.getvalue()
