"""The picture of a reference at a place of an image, for a person to compare."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import product
from pathlib import Path

import numpy as np
from PIL import Image

from embnorm_cli.errors import InputError
from embnorm_cli.parts.geometry import mapped, warped_picture
from embnorm_cli.parts.looks import FINE_CELL, colours_of
from embnorm_cli.parts.model import Bank, Member
from embnorm_cli.parts.stage import Staged, require_still
from embnorm_cli.reports.display import display_image
from embnorm_cli.reports.previews import Candidate, Counterpart
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Floats
from embnorm_cli.support.terms import Box

# So many originals stay open for one image.
_MOST_OPEN = 4
# Colours are stored in 16 bits, and another processor may round them otherwise.
_SAME = 4e-3
# Files that have a reference's name but not its content, so that no later image opens them.
_NAMESAKES: set[tuple[int, Path]] = set()
# The files of a name.
Files = Callable[[str], Iterable[Candidate]]


def counterpart_in(bank: Bank, scene: Scene, files: Files, *, thrifty: bool = False) -> Counterpart:
    """For a box of the scene: the reference nearest in colour there, and that part of it.

    It is cut from the original if that is among the `files` of its name, or else from the copy.
    thrifty : no file is opened where the copy has the image's full resolution.
    """
    staged = bank.stage.prepare(scene)
    own = colours_of(staged.pixels).astype(np.float32)
    apart = np.array([np.abs(member.look.colours - own).sum(axis=0) for member in bank.members])
    opened = lru_cache(_MOST_OPEN)(lambda index: _original_of(bank.members[index], bank, files))

    def match(box: Box) -> tuple[str, Image.Image]:
        top, left, bottom, right = box
        to_copy = staged.to_copy_at((top, left))
        corners = mapped(to_copy, np.array(list(product((top, bottom), (left, right)))))
        last = np.array(apart.shape[1:]) - 1
        ends = np.array([corners.min(axis=0), corners.max(axis=0)]) // FINE_CELL
        first, final = np.clip(ends, 0, last).astype(int)
        there = apart[:, first[0] : final[0] + 1, first[1] : final[1] + 1].sum(axis=(1, 2))
        member = bank.members[index := int(there.argmin())]
        share = min(round(math.sqrt(abs(np.linalg.det(to_copy))), 2), 1)
        if thrifty and share == 1:
            return member.name, _cut(Image.fromarray(member.shown()), to_copy, box)
        if original := opened(index):
            picture, placed = original
            # Its pose may differ from place to place, so that of the box's middle is taken.
            middle = mapped(np.linalg.inv(placed.to_copy), corners.mean(axis=0))
            row, column = np.clip(middle, 0, np.array(picture.size[::-1]) - 1).astype(int)
            to_original = np.linalg.inv(placed.to_copy_at((row, column))) @ to_copy
            return member.name, _cut(picture, to_original, box)
        words = (
            f"{member.name}: only the model's small copy, at {share:.0%} of this image's "
            "resolution, as the original was not found"
        )
        return words, _cut(Image.fromarray(member.shown()), to_copy, box)

    return match


def _original_of(member: Member, bank: Bank, files: Files) -> tuple[Image.Image, Staged] | None:
    """The first file that gives the member's own colours: a name alone proves nothing."""
    for path, load in files(member.name):
        if (key := (hash(member.picture), path)) in _NAMESAKES:
            continue
        with suppress(InputError):
            require_still(scene := load())
            staged = bank.stage.prepare(scene)
            colours = colours_of(staged.pixels).astype(np.float32)
            if np.allclose(colours, member.look.colours, rtol=_SAME, atol=_SAME):
                return Image.fromarray(display_image(scene)), staged
        _NAMESAKES.add(key)
    return None


def _cut(picture: Image.Image, to_picture: Floats, box: Box) -> Image.Image:
    """In the image's own pose, at no more than the picture's resolution."""
    top, left, bottom, right = box
    zoom = min(round(math.sqrt(abs(np.linalg.det(to_picture))), 3), 1)
    size = math.ceil((bottom - top) * zoom), math.ceil((right - left) * zoom)
    to_scene = [[(bottom - top) / size[0], 0, top], [0, (right - left) / size[1], left], [0, 0, 1]]
    return warped_picture(picture, to_picture @ np.array(to_scene), size)
