"""The picture of a reference at a place of an image, for a person to compare."""

import math

import numpy as np
from PIL import Image

from embnorm_cli.pictures.previews import Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.bank import Bank
from embnorm_cli.scorers.references.looks import FINE_CELL, colours_of
from embnorm_cli.support.terms import Box


def counterpart_in(bank: Bank, scene: Scene) -> Counterpart:
    """For a box of the scene: the reference nearest in colour there, and that part of it."""
    staged = bank.stage.prepare(scene)
    own = colours_of(staged.pixels, bank.recipe).astype(np.float32)
    apart = np.array([np.abs(member.look.colours - own).sum(axis=0) for member in bank.members])
    size = np.array(bank.stage.canvas.size)

    def match(box: Box) -> tuple[str, Image.Image]:
        corners = (np.reshape(box, (2, 2)) - staged.shift) * size / scene.shape
        (top, left), (bottom, right) = np.clip(corners, [[0], [1]], [size - 1, size]).tolist()
        rows, columns = (
            slice(int(start / FINE_CELL), math.ceil(stop / FINE_CELL))
            for start, stop in ((top, bottom), (left, right))
        )
        member = bank.members[int(np.argmin(apart[:, rows, columns].sum(axis=(1, 2))))]
        shape = math.ceil(right - left), math.ceil(bottom - top)
        return member.name, Image.fromarray(member.shown()).resize(
            shape, box=(left, top, right, bottom)
        )

    return match
