"""The picture of a reference at a place of an image, for a person to compare."""

import math
from itertools import product

import numpy as np
from PIL import Image

from embnorm_cli.pictures.previews import Counterpart
from embnorm_cli.registration.planes import mapped
from embnorm_cli.registration.warping import warped_picture
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.references.bank import Bank
from embnorm_cli.scorers.references.looks import FINE_CELL, colours_of
from embnorm_cli.support.terms import Box


def counterpart_in(bank: Bank, scene: Scene) -> Counterpart:
    """For a box of the scene: the reference nearest in colour there, and that part of it."""
    staged = bank.stage.prepare(scene)
    own = colours_of(staged.pixels, bank.recipe).astype(np.float32)
    apart = np.array([np.abs(member.look.colours - own).sum(axis=0) for member in bank.members])

    def match(box: Box) -> tuple[str, Image.Image]:
        top, left, bottom, right = box
        to_copy = staged.to_copy_at((top, left))
        corners = mapped(to_copy, np.array(list(product((top, bottom), (left, right)))))
        last = np.array(apart.shape[1:]) - 1
        ends = np.array([corners.min(axis=0), corners.max(axis=0)]) // FINE_CELL
        first, final = np.clip(ends, 0, last).astype(int)
        there = apart[:, first[0] : final[0] + 1, first[1] : final[1] + 1]
        member = bank.members[int(np.argmin(there.sum(axis=(1, 2))))]
        # The reference is shown in the image's own pose, at no more than its own resolution.
        zoom = min(math.sqrt(np.linalg.det(to_copy)), 1)
        size = math.ceil((bottom - top) * zoom), math.ceil((right - left) * zoom)
        to_scene = [
            [(bottom - top) / size[0], 0, top],
            [0, (right - left) / size[1], left],
            [0, 0, 1],
        ]
        picture = Image.fromarray(member.shown())
        return member.name, warped_picture(picture, to_copy @ np.array(to_scene), size)

    return match
