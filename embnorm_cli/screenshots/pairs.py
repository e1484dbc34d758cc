"""Pair each screenshot with its baseline, by their paths below two folders."""

import os
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.files.signatures import IMAGE_SUFFIXES
from embnorm_cli.run.discover import COMPANION, Found, Input, discover, require_any

_IGNORE, _ACCEPTED = ".ignore.png", ".accepted"


@dataclass(frozen=True)
class Pair:
    """A page: its screenshot and its baseline, or where the one that is absent would be.

    ignore, accepted : what lies beside the baseline.
    digest : the SHA-256 of the screenshot, taken before it is judged.
    """

    shot: Input
    baseline: Path
    is_new: bool = False
    is_missing: bool = False
    ignore: Path | None = None
    accepted: tuple[Path, ...] = ()
    digest: str = ""

    def baseline_files(self) -> list[Path]:
        """All that a comparison may read besides the screenshot."""
        return [self.baseline, *self.accepted, *filter(None, [self.ignore])]


def pair_of(shot: Input, baseline: Path) -> Pair:
    """The page, with the ignore file and the accepted pictures of its baseline."""
    if not os.path.lexists(baseline):
        return Pair(shot, baseline, is_new=True)
    ignore, folder = _companion_paths(baseline)
    accepted = discover([folder], recursive=True).inputs if os.path.isdir(folder) else []  # noqa: PTH112
    pair = Pair(shot, baseline, accepted=tuple(one.path for one in accepted))
    return replace(pair, ignore=ignore) if os.path.lexists(ignore) else pair


def companions_of(baseline: Path) -> list[Path]:
    """The ignore file and the folder of accepted pictures, as far as they exist."""
    return [path for path in _companion_paths(baseline) if os.path.lexists(path)]


def places_of(path: Path) -> list[Path]:
    """Where the name really lies, and then each name that it leads to as a symbolic link."""
    places: list[Path] = []
    while (place := Path(os.path.realpath(path.parent), path.name)) not in places:
        places.append(place)
        if os.path.islink(place):  # noqa: PTH114
            path = place.parent / place.readlink()
    return places


def find_pairs(shots: Path, baseline: Path, *, creating: bool) -> tuple[list[Pair], Found]:
    """The pages, the missing ones last, and what was found among the screenshots.

    With `creating`, the baseline need not exist yet.
    """
    is_folder = os.path.isdir  # Unlike Path.is_dir, it never raises.
    if not os.path.lexists(shots):
        raise InputError("no such file or folder", "Check the path.", file=shots)
    exists = os.path.lexists(baseline)
    if not exists and not creating:
        way_out = "Check the path, or add --update to create it."
        raise InputError("no such baseline", way_out, option="--update", file=baseline)
    if not is_folder(shots):
        if is_folder(baseline) or not (exists or baseline.suffix.lower() in IMAGE_SUFFIXES):
            baseline /= shots.name
        _require_apart(shots, baseline)
        return [pair_of(Input(shots), baseline)], Found([Input(shots)])
    if exists and not is_folder(baseline):
        way_out = "Give two folders, or two files."
        raise InputError(f"this is not a folder, but {shots} is", way_out, file=baseline)
    _require_apart(shots, baseline)
    found = _pages(shots, baseline)
    require_any(found, [shots])
    pairs = [_paired(shot, shots, baseline) for shot in found.inputs]
    return [*pairs, *(_missing(shots, baseline, found) if exists else ())], found


def _companion_paths(baseline: Path) -> list[Path]:
    return [baseline.parent / f"{baseline.stem}{ending}" for ending in (_IGNORE, _ACCEPTED)]


def _require_apart(shots: Path, baseline: Path) -> None:
    same = os.path.realpath(shots) == os.path.realpath(baseline)
    if same or (os.path.isdir(shots) and os.path.isdir(baseline) and shots.samefile(baseline)):  # noqa: PTH112
        raise InputError(
            "the screenshots would be their own baseline, and always pass",
            "Give --baseline another place.",
            option="--baseline",
            file=baseline,
        )


def _below(inner: Path, outer: Path) -> Path | None:
    """The path from `outer` to `inner`, if that lies inside it."""
    inner, outer = Path(os.path.realpath(inner)), Path(os.path.realpath(outer))
    return inner.relative_to(outer) if inner.is_relative_to(outer) else None


def _pages(root: Path, other: Path) -> Found:
    """The images in `root`, less the companions of baselines and all that is in `other`."""
    found, nested = discover([root], recursive=True), _below(other, root)

    def is_ours(path: Path) -> bool:
        return nested is None or not path.is_relative_to(root / nested)

    pages = Found()
    for reason, paths in found.passed_over.items():
        for path in filter(is_ours, paths):
            pages.pass_over(path, reason)
    for item in (item for item in found.inputs if is_ours(item.path)):
        in_accepted = any(name.endswith(_ACCEPTED) for name in item.folder.parts)
        if in_accepted or item.path.name.lower().endswith(_IGNORE):
            pages.pass_over(item.path, COMPANION)
        else:
            pages.inputs.append(item)
    return pages


def _paired(shot: Input, shots: Path, baseline: Path) -> Pair:
    name = shot.path.relative_to(shots)
    nested = _below(shots, baseline)
    if nested is not None and name.is_relative_to(nested):
        cause = "its baseline would lie among the screenshots"
        shot = replace(shot, error=InputError(cause, f"Move {shots} out of {baseline}."))
    elif places_of(shot.path)[0] in places_of(baseline / name):
        way_out = f"Replace the link in {baseline} with a copy."
        shot = replace(shot, error=InputError("a link makes it its own baseline", way_out))
    return Pair(shot, baseline / name) if shot.error else pair_of(shot, baseline / name)


def _missing(shots: Path, baseline: Path, found: Found) -> Iterator[Pair]:
    """The baselines without a screenshot. A folder that cannot be listed comes first."""
    names = {_folded(shot.path.relative_to(shots)) for shot in found.inputs}
    for item in sorted(_pages(baseline, shots).inputs, key=lambda item: item.error is None):
        name = item.path.relative_to(baseline)
        shot = Input(shots / name, item.folder, error=item.error and item.error.about(item.path))
        if shot.error:
            yield Pair(shot, item.path)
        # Where the file system ignores case and the form of accents, Home.png is home.png.
        elif not (_folded(name) in names and os.path.lexists(shots / name)):
            yield Pair(shot, item.path, is_missing=True)


def _folded(name: Path) -> str:
    return unicodedata.normalize("NFC", str(name)).casefold()
