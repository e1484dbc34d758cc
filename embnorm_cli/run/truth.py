"""Pair images with their labelled masks."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from embnorm_cli.errors import InputError
from embnorm_cli.run.discover import Input, discover
from embnorm_cli.run.job import Job

MEASURE = "embnorm_cli.run.evaluate:measure"
_ENDINGS = ("_mask", "_gt", "-mask", "")


@dataclass(frozen=True)
class Labelled(Job):
    """A job whose result is to be measured against the masks `truth`."""

    truth: tuple[Path, ...] = ()


def pair_masks(
    images: Path, masks: Path, good: Sequence[Input]
) -> tuple[list[tuple[Input, tuple[Path, ...]]], list[Input]]:
    """The images below `images` with their masks, and the clean images, `good` among them.

    A mask has its image's stem, bare or with `_mask`, in the same subfolder of `masks`.
    As in MVTec LOCO, a folder of that stem may hold several. Or it is YOLO's NAME.txt.
    As in MVTec AD, the images in a subfolder named `good` are clean.
    """
    for path in (images, masks):
        if not path.exists():
            raise InputError("no such file or folder", "Check the path.", file=path)
    if images.is_file() and masks.is_file():
        return [(Input(images), (masks,))], list(good)
    if (images / "test").is_dir() and (images / "ground_truth").is_dir():
        images, masks = images / "test", masks / "ground_truth" if masks == images else masks
    known: dict[Path, list[Path]] = {}
    folders: dict[Path, list[Path]] = {}
    for file in discover([masks], recursive=True).inputs:
        known.setdefault(file.folder / file.path.stem, []).append(file.path)
        folders.setdefault(file.folder, []).append(file.path)
    boxes = {one.relative_to(masks).with_suffix(""): one for one in masks.rglob("*.[tT][xX][tT]")}

    given = {item.path.resolve() for item in good}
    found = [i for i in discover([images], recursive=True).inputs if i.path.resolve() not in given]
    chosen = {item: _masks_of(item, known, folders) for item in found}
    for item in found:
        if not chosen[item] and (labels := boxes.get(item.folder / item.path.stem)):
            chosen[item] = (labels,)
    # Masks may lie among the images, or in a folder below them.
    used = {
        mask.resolve()
        for item, own in chosen.items()
        if not _is_mask(item, images, masks)
        for mask in own
    }
    rest = [i for i in found if i.path.resolve() not in used and not _is_mask(i, images, masks)]
    clean = [item for item in rest if not chosen[item] and "good" in item.folder.parts]
    _require_masks([item for item in rest if not chosen[item] and item not in clean], masks)
    pairs = [(item, chosen[item]) for item in rest if chosen[item]]
    if not pairs:
        raise InputError("no labelled image found", "Check the path.", file=images)
    return pairs, [*clean, *good]


def _is_mask(item: Input, images: Path, masks: Path) -> bool:
    below = masks.resolve() != images.resolve() and masks.resolve().is_relative_to(images.resolve())
    return below and item.path.resolve().is_relative_to(masks.resolve())


def _masks_of(
    item: Input, known: dict[Path, list[Path]], folders: dict[Path, list[Path]]
) -> tuple[Path, ...]:
    # A folder such as MVTec's test/crack may be given beside all of ground_truth.
    for folder in (item.folder, Path(item.path.resolve().parent.name)):
        for name in (*(item.path.stem + ending for ending in _ENDINGS), item.path.name):
            options = [
                p for p in known.get(folder / name, []) if p.resolve() != item.path.resolve()
            ]
            if len(options) > 1:
                raise InputError(
                    f"both {options[0]} and {options[1]} fit", "Keep one.", file=item.path
                )
            # Beside its mask a.png, the image a.jpg is not in turn the mask of a.png.
            beside = options and options[0].parent.resolve() == item.path.parent.resolve()
            if options and not (beside and options[0].suffix.lower() in (".jpg", ".jpeg")):
                return (options[0],)
        if several := folders.get(folder / item.path.stem):
            return tuple(several)
    return ()


def _require_masks(bare: Sequence[Input], masks: Path) -> None:
    if bare:
        stem = bare[0].path.stem
        more = f" (and {len(bare) - 1} more)" if bare[1:] else ""
        raise InputError(
            f"{bare[0].path}{more}: no mask in {masks}",
            f"Add {stem}.png or {stem}.txt there, or pass clean images with --good.",
            option="--good",
        )
