"""Find the images in files and folders."""

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import OUTPUT_NAME
from embnorm_cli.files.signatures import (
    IMAGE_SUFFIXES,
    behind_user_block,
    companions,
    envi_header,
    head_of,
    image_format,
    unreadable,
)
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import first_few

_NAMED = 10
_is_dir = os.path.isdir  # Unlike Path.is_dir, it never raises.
COMPANION = "ignore file or accepted picture"
_OWN = "own output"
_COPY_IT = "To score an output, save a copy under another name from another program."
_WORTH_NAMING = {
    "subfolder": " Add --recursive to look inside.",
    "not an image": "",
    COMPANION: " Such files count only beside a baseline.",
}


@dataclass(frozen=True)
class Input:
    """An image to process.

    folder : where its outputs go, below the output folder.
    frames : the files that make one movie; `path` is their folder, or the first of them.
    error : why it cannot be processed, if that is known already.
    """

    path: Path
    folder: Path = Path()
    frames: tuple[Path, ...] = ()
    error: InputError | None = None


@dataclass
class Found:
    """The inputs in a stable order, and what was passed over, by reason.

    outputs : those of embnorm's own outputs that were named outright.
    """

    inputs: list[Input] = field(default_factory=list)
    passed_over: dict[str, list[Path]] = field(default_factory=dict)
    outputs: list[Path] = field(default_factory=list)

    def pass_over(self, path: Path, reason: str) -> None:
        self.passed_over.setdefault(reason, []).append(path)

    def set_aside(self, path: Path, named: Sequence[Path]) -> None:
        """An option's file may lie in a folder of inputs, where it is no input and no stray."""

        def others(paths: Iterable[Path]) -> list[Path]:
            return [one for one in paths if os.path.realpath(one) != os.path.realpath(path)]

        kept = {*named, *others(item.path for item in self.inputs)}
        self.inputs = [item for item in self.inputs if item.path in kept]
        rest = {reason: others(paths) for reason, paths in self.passed_over.items()}
        self.passed_over = {reason: paths for reason, paths in rest.items() if paths}

    def nothing(self) -> InputError:
        """The error if there is no input."""
        if self.outputs:
            return InputError("no image found, only embnorm's own output", _COPY_IT)
        way_out = "Add --recursive." if "subfolder" in self.passed_over else "Check the path."
        return InputError("no image found", way_out)

    def warnings(self) -> list[str]:
        """Name what the user may have meant to be checked."""
        lines = []
        if self.outputs:
            lines.append(f"passed over ({_OWN}): {first_few(self.outputs, _NAMED)}. {_COPY_IT}")
        for reason, ending in _WORTH_NAMING.items():
            if paths := self.passed_over.get(reason):
                lines.append(f"passed over ({reason}): {first_few(paths, _NAMED)}.{ending}")
        return lines


def discover(paths: Sequence[Path], *, recursive: bool = False, stack: str | None = None) -> Found:
    """List the images in `paths`. A file that is named outright is an input, or part of one."""
    found, seen, sidecars = Found(), set(), _sidecars(paths)
    for path in paths:
        if path in sidecars:
            found.pass_over(path, "sidecar")
            continue
        inputs = _walk(path, Path(), recursive, stack, found) if _is_dir(path) else [Input(path)]
        for item in inputs:
            if (place := os.path.abspath(item.path)) not in seen:  # noqa: PTH100
                seen.add(place)
                found.inputs.append(item)
    return found


def to_score(paths: Sequence[Path], *, recursive: bool = False, stack: str | None = None) -> Found:
    """As `discover`, less our own outputs, which a shell's `*` names along with the images."""
    outputs = dict.fromkeys(filter(_is_output, paths))
    found = discover([one for one in paths if one not in outputs], recursive=recursive, stack=stack)
    found.outputs = list(outputs)
    for path in outputs:
        found.pass_over(path, _OWN)
    return found


def _is_output(path: Path) -> bool:
    """Under another name it must also be unchanged, since an editor may keep the stamp."""
    named = OUTPUT_NAME.search(path.name)
    if not named and path.suffix not in (".png", ".tif", ".zip"):
        return False
    from embnorm_cli.files.stamps import is_unchanged, read_stamp

    stamp = read_stamp(path)
    return stamp is not None and (bool(named) or is_unchanged(path, stamp))


def require_any(found: Found, paths: Sequence[Path]) -> None:
    """A run that finds no image must not pass."""
    if not found.inputs:
        raise found.nothing().about(", ".join(map(str, paths)))


def natural_order(name: str) -> tuple[list[int | str], str]:
    """A sort key that puts frame2 before frame10, whatever the locale."""
    pieces = re.split("([0-9]+)", name)
    return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], name


def _walk(
    path: Path,
    below: Path,
    recursive: bool,
    stack: str | None,
    found: Found,
    ancestors: tuple[Path, ...] = (),
) -> list[Input]:
    if (real := path.resolve()) in ancestors:  # A link that leads back up.
        return []
    try:
        entries = sorted(path.iterdir(), key=lambda entry: natural_order(entry.name))
    except OSError as error:
        return [Input(path, below, error=unreadable(error))]
    images, deeper, sidecars = [], [], _sidecars(entries)
    for entry in entries:
        if entry.name.startswith("."):
            found.pass_over(entry, "hidden")
        elif not _is_dir(entry):
            if reason := "sidecar" if entry in sidecars else _reason_to_pass_over(entry):
                found.pass_over(entry, reason)
            else:
                images.append(Input(entry, below))
        elif recursive:
            deeper += _walk(entry, below / entry.name, True, stack, found, (*ancestors, real))
        else:
            found.pass_over(entry, _OWN if _holds_outputs(entry) else "subfolder")
    if stack in ("traces", "bands") and len(images) > 1:
        from embnorm_cli.files.recordings import recordings

        stacks = recordings([image.path for image in images], stack)
        images = [Input(files[0], below, files if files[1:] else ()) for files in stacks]
        if len(stacks) == 1:
            images = [Input(path, below.parent, stacks[0])]
    return images + deeper


def reason_to_pass_over(path: Path) -> str | None:
    """Why one file of a folder is no input, if it is none."""
    reason = _reason_to_pass_over(path)
    if reason != _OWN and path.suffix.lower() not in IMAGE_SUFFIXES:
        family = path.parent.glob(f"{glob.escape(path.name.partition('.')[0])}*")
        if path in _sidecars(list(family)):
            return "sidecar"
    return reason


def _reason_to_pass_over(path: Path) -> str | None:
    if OUTPUT_NAME.search(path.name):
        from embnorm_cli.files.stamps import read_stamp

        if read_stamp(path):
            return _OWN
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return None
    form = image_format(head_of(path)) or behind_user_block(path)
    if form and form.name == "HDF5":
        from embnorm_cli.files.formats.hdf5 import holds_movie

        return None if holds_movie(path) else "not an image"
    return None if form or envi_header(path) else "not an image"


def _sidecars(paths: Sequence[Path]) -> set[Path]:
    """Those of `paths` that belong to another of them. Only a shared name can make them so."""
    families = Counter((path.parent, path.name.partition(".")[0]) for path in paths)
    related = (path for path in paths if families[path.parent, path.name.partition(".")[0]] > 1)
    return {companion for path in related for companion in companions(path)}


def _holds_outputs(folder: Path) -> bool:
    try:
        names = [entry.name for entry in folder.iterdir()]
        return bool(names) and all(map(OUTPUT_NAME.search, names))
    except OSError:
        return False


def images_in(
    paths: Sequence[Path], monitor: Monitor, *, recursive: bool, stack: str | None
) -> list[Input]:
    """At least one. What was passed over gets a warning."""
    found = to_score(paths, recursive=recursive, stack=stack)
    require_any(found, paths)
    for warning in found.warnings():
        monitor.warn(warning)
    return found.inputs
