"""The picture of a reference at a place of an image, for a person to compare."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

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

# So many references are opened for one image. Its later findings choose among those.
_MOST_OPENED = 4
# Colours are stored in 16 bits, and another processor may round them otherwise.
_SAME = 4e-3
# Files that have a reference's name but not its content, so that no later image opens them.
_NAMESAKES: set[tuple[int, Path]] = set()


class _Original(NamedTuple):
    picture: Image.Image
    staged: Staged

    def from_copy(self, point: Floats) -> Floats:
        """The matrix from the copy's pixels around `point` to the picture's."""
        near = mapped(np.linalg.inv(self.staged.to_copy), point[None])[0]
        row, column = np.clip(near, 0, np.array(self.picture.size[::-1]) - 1).astype(int)
        return np.asarray(np.linalg.inv(self.staged.to_copy_at((row, column))))


def counterpart_in(
    bank: Bank, scene: Scene, files: Callable[[str], Iterable[Candidate]], *, thrifty: bool = False
) -> Counterpart:
    """For a box of the scene: the reference nearest in colour there, and that part of it.

    It is cut from the original if that is among the `files` of its name, or else from the copy.
    thrifty : no file is opened where the copy has the image's full resolution.
    """
    staged = bank.stage.prepare(scene)
    own = colours_of(staged.pixels).astype(np.float32)
    apart = np.array([np.abs(member.look.colours - own).sum(axis=0) for member in bank.members])
    opened: dict[int, _Original | None] = {}

    def match(box: Box) -> tuple[str, Image.Image]:
        top, left, bottom, right = box
        to_copy = staged.to_copy_at((top, left))
        corners = mapped(to_copy, np.array(list(product((top, bottom), (left, right)))))
        last = np.array(apart.shape[1:]) - 1
        ends = np.array([corners.min(axis=0), corners.max(axis=0)]) // FINE_CELL
        first, final = np.clip(ends, 0, last).astype(int)
        there = apart[:, first[0] : final[0] + 1, first[1] : final[1] + 1].sum(axis=(1, 2))
        held = [index for index, original in opened.items() if original]
        choice = held if len(held) >= _MOST_OPENED else range(len(there))
        index = min(choice, key=lambda index: float(there[index]))
        member = bank.members[index]
        share = min(round(math.sqrt(abs(np.linalg.det(to_copy))), 2), 1)
        if thrifty and share == 1:
            return member.name, _cut(Image.fromarray(member.shown()), to_copy, box)
        if index not in opened:
            opened[index] = _original_of(member, bank, files(member.name))
        if original := opened[index]:
            to_original = original.from_copy(corners.mean(axis=0)) @ to_copy
            return member.name, _cut(original.picture, to_original, box)
        words = (
            f"{member.name}: only the model's small copy, at {share:.0%} of this image's "
            "resolution, as the original was not found"
        )
        return words, _cut(Image.fromarray(member.shown()), to_copy, box)

    return match


def _original_of(member: Member, bank: Bank, files: Iterable[Candidate]) -> _Original | None:
    """The first file that gives the member's own colours: a name alone proves nothing."""
    for path, load in files:
        if (key := (hash(member.picture), path)) in _NAMESAKES:
            continue
        with suppress(InputError):
            require_still(scene := load())
            staged = bank.stage.prepare(scene)
            colours = colours_of(staged.pixels).astype(np.float32)
            if np.allclose(colours, member.look.colours, rtol=_SAME, atol=_SAME):
                return _Original(Image.fromarray(display_image(scene)), staged)
        _NAMESAKES.add(key)
    return None


def _cut(picture: Image.Image, to_picture: Floats, box: Box) -> Image.Image:
    """In the image's own pose, at no more than the picture's resolution."""
    top, left, bottom, right = box
    zoom = min(round(math.sqrt(abs(np.linalg.det(to_picture))), 3), 1)
    size = math.ceil((bottom - top) * zoom), math.ceil((right - left) * zoom)
    to_scene = [[(bottom - top) / size[0], 0, top], [0, (right - left) / size[1], left], [0, 0, 1]]
    return warped_picture(picture, to_picture @ np.array(to_scene), size)
