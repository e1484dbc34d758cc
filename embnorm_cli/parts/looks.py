"""What is compared of a copy: its tokens and its colours."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.image.windows import spans
from embnorm_cli.network.graph import WIDTH
from embnorm_cli.network.tokens import CELL, Network, unit_tokens
from embnorm_cli.parts.colours import colour_cells
from embnorm_cli.parts.recipe import Recipe, Tokens
from embnorm_cli.support.arrays import Array, Floats

# Colours, and the fused scores, lie on a grid twice as fine as the tokens'.
FINE_CELL = CELL // 2


class Look(NamedTuple):
    """tokens : int8 (rows, columns, values); colours : float16 (features, 2 rows, 2 columns)."""

    tokens: Array
    colours: Array


def tokens_of(pixels: Floats, network: Network, rule: Tokens) -> Floats:
    """The tokens of a prepared copy, before they are cut down."""
    colour, grid = as_colour(pixels), (len(pixels) // CELL, pixels.shape[1] // CELL)
    if math.prod(grid) <= rule.whole * rule.window**2:
        return unit_tokens(network.tokens(colour))
    down, across = (spans(cells, rule.window, rule.overlap, rule.slack) for cells in grid)
    tokens = np.zeros((*grid, len(rule.layers), WIDTH), np.float32)
    for rows, columns in product(down, across):
        part = tuple(slice(s.where.start * CELL, s.where.stop * CELL) for s in (rows, columns))
        weights = np.outer(rows.weights, columns.weights)[..., None, None]
        tokens[rows.where, columns.where] += weights * network.tokens(colour[part])
    return unit_tokens(tokens)


def colours_of(pixels: Floats, recipe: Recipe) -> Array:
    """The colours of a prepared copy, as they are stored."""
    return colour_cells(pixels, FINE_CELL, recipe.colours).astype(np.float16)
