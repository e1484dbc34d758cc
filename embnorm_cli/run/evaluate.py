"""`embnorm evaluate`: pair images with their masks, measure each, and sum up the results."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage

from embnorm_cli.errors import InputError
from embnorm_cli.files.masks import read_boxes, read_mask
from embnorm_cli.findings.contacts import objects_of
from embnorm_cli.findings.metrics import dice, image_auroc, pixel_metrics
from embnorm_cli.findings.regions import label_connected
from embnorm_cli.reports.record import SCHEMA, Outcome, Record, collecting, new_record
from embnorm_cli.run.discover import Input, discover
from embnorm_cli.run.job import Job, recording_failure
from embnorm_cli.run.scenes import open_single
from embnorm_cli.scene import Scene
from embnorm_cli.settings import MAX_CONTACTS
from embnorm_cli.support.arrays import Floats, Mask, block_maxima
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.terms import Box
from embnorm_cli.support.text import number, plural, printable

_ENDINGS = ("_mask", "_gt", "-mask", "")
# A contact finds an object if it lies within so many pixels of its box.
_REACH = 8
_HEADINGS = {
    "ap": "AP",
    "auroc": "AUROC",
    "aupro": "AUPRO",
    "f1": "best F1",
    "hit": "hit",
    "dice": "Dice",
}
_FIRST = (10, 30, 100, 300, 1000)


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
    # Masks may lie in a folder below the images, or among them.
    if images.resolve() in masks.resolve().parents:
        found = [item for item in found if not item.path.resolve().is_relative_to(masks.resolve())]
    chosen = {item: _masks_of(item, known, folders) for item in found}
    for item in found:
        if not chosen[item] and (labels := boxes.get(item.folder / item.path.stem)):
            chosen[item] = (labels,)
    used = {mask.resolve() for own in chosen.values() for mask in own}
    rest = [item for item in found if item.path.resolve() not in used]
    clean = [item for item in rest if not chosen[item] and "good" in item.folder.parts]
    if bare := [item.path for item in rest if not chosen[item] and item not in clean]:
        stem = bare[0].stem
        raise InputError(
            f"no mask in {masks}",
            f"Add {stem}.png or {stem}.txt there, or pass clean images with --good.",
            option="--good",
            file=f"{bare[0]} (and {len(bare) - 1} more)" if bare[1:] else str(bare[0]),
        )
    pairs = [(item, chosen[item]) for item in rest if chosen[item]]
    if not pairs:
        raise InputError("no labelled image found", "Check the path.", file=images)
    return pairs, [*clean, *good]


def _masks_of(
    item: Input, known: dict[Path, list[Path]], folders: dict[Path, list[Path]]
) -> tuple[Path, ...]:
    # A folder such as MVTec's test/crack may be given beside all of ground_truth.
    image = item.path.resolve()
    for folder in (item.folder, Path(image.parent.name)):
        for name in (*(item.path.stem + ending for ending in _ENDINGS), item.path.name):
            options = [path for path in known.get(folder / name, []) if path.resolve() != image]
            if len(options) > 1:
                cause = f"both {options[0]} and {options[1]} fit"
                raise InputError(cause, "Keep one.", file=item.path)
            # Beside its mask a.png, the image a.jpg is not in turn the mask of a.png.
            beside = options and options[0].parent.resolve() == item.path.parent.resolve()
            if options and not (beside and options[0].suffix.lower() in (".jpg", ".jpeg")):
                return (options[0],)
        if several := folders.get(folder / item.path.stem):
            return tuple(several)
    return ()


def measure(job: Labelled, monitor: Monitor) -> list[Outcome]:
    """The image's score and, if its mask marks anything, its metrics."""
    outcomes: list[Outcome] = []
    monitor, warnings = collecting(monitor)
    with recording_failure(job, outcomes), open_single(job, monitor) as scene:
        truth, objects = _truth(job, scene.full_shape)
        truth = block_maxima(truth, scene.step)
        found = job.scorer.detect(scene, job.request.resources(monitor))
        metrics = None
        if truth.any():
            metrics = pixel_metrics(found.heatmap, truth) | {"dice": dice(found.mask, truth)}
        fields = {"score": found.score, "settings": found.settings, "metrics": metrics}
        fields |= {"threshold": job.scorer.settings.threshold, "warnings": warnings}
        fields |= {"objects": len(objects), "contacts": _contacts(found.heatmap, scene, objects)}
        outcomes.append(Outcome(new_record(str(job.source.path), "", "ok", **fields)))
    return outcomes


def _truth(job: Labelled, shape: tuple[int, int]) -> tuple[Mask, list[Box]]:
    """The labelled pixels, and a box for each object."""
    truth, objects = np.zeros(shape, bool), []
    for path in job.truth:
        if path.suffix.lower() == ".txt":
            objects = read_boxes(path, shape)
            for top, left, bottom, right in objects:
                truth[top:bottom, left:right] = True
            continue
        mask = read_mask(path, limit=job.request.max_megapixels, labels=True)
        if mask.shape != shape:
            raise InputError(
                f"it is {shape[1]}x{shape[0]} and its mask {path} is "
                f"{mask.shape[1]}x{mask.shape[0]}",
                "Give a mask of the image's size.",
            )
        truth |= mask
    if truth.all():
        raise InputError(f"its mask {job.truth[0]} marks every pixel", "Make the background 0.")
    if truth.any() and not objects:
        places = ndimage.find_objects(label_connected(truth))
        objects = [(rows.start, columns.start, rows.stop, columns.stop) for rows, columns in places]
    return truth, objects


def _contacts(heatmap: Floats, scene: Scene, objects: list[Box]) -> list[tuple[float, list[int]]]:
    """The score of each contact, and the objects that it finds."""
    boxes = np.reshape(objects, (-1, 2, 2)) + np.array([[-_REACH], [_REACH]])
    contacts = []
    for peak, _ in objects_of(scene, heatmap, MAX_CONTACTS):
        at = np.array([peak.row, peak.col]) * scene.step
        inside = ((boxes[:, 0] <= at) & (at < boxes[:, 1])).all(axis=1)
        contacts.append((peak.score, np.flatnonzero(inside).tolist()))
    return contacts


def evaluation(records: Sequence[Record]) -> Record:
    """Sum up the records of one |I|. Those without metrics are clean images."""
    flawed = [record for record in records if record["metrics"]]
    clean = [record["score"] for record in records if not record["metrics"]]
    if not flawed:
        cause = "every mask is empty, so there is nothing to find"
        raise InputError(cause, "Paint the flaws white, on black.")
    overall: Record = {name: fmean(r["metrics"][name] for r in flawed) for name in _HEADINGS}
    overall["image_auroc"] = image_auroc([r["score"] for r in flawed], clean) if clean else None
    threshold = records[0]["threshold"]
    for name, scores in (("caught", [r["score"] for r in flawed]), ("false_alarms", clean)):
        overall[name] = fmean(s > threshold for s in scores) if threshold and scores else None
    images = [
        {"input": r["input"], "good": not r["metrics"], "score": r["score"]}
        | (r["metrics"] or dict.fromkeys(_HEADINGS))
        for r in records
    ]
    settings, total = records[0]["settings"], sum(record["objects"] for record in records)
    return {
        "schema": SCHEMA,
        "I": settings["I"],
        "threshold": threshold,
        "overall": overall,
        "objects": total,
        "found_in_first": _found_in_first(records, total),
        "images": images,
        "settings": settings,
    }


def _found_in_first(records: Sequence[Record], total: int) -> list[Record]:
    """The share of all objects that the run's first so many contacts find."""
    contacts = [
        (score, {(image, one) for one in objects})
        for image, record in enumerate(records)
        for score, objects in record["contacts"]
    ]
    finds = [objects for _, objects in sorted(contacts, key=lambda contact: -contact[0])]
    return [{"contacts": n, "found": len(set().union(*finds[:n])) / total} for n in _FIRST]


def evaluation_table(results: Sequence[Record]) -> list[str]:
    """A line for each image and |I|, then one for each |I| overall. Measures are percentages."""

    def row(indices: object, cells: Iterable[object]) -> str:
        return f"{indices or '-':>7}" + "".join(f"{cell:>9}" for cell in cells)

    def measures(result: Record, values: Record, names: Iterable[str] = _HEADINGS) -> str:
        shares = (values[name] for name in names)
        return row(result["I"], ("-" if one is None else f"{100 * one:.1f}" for one in shares))

    heading, first = row("I", _HEADINGS.values()), results[0]
    clean = sum(image["good"] for image in first["images"])
    return [
        f"{heading}{'score':>11}  image",
        *(
            f"{measures(result, image)}{number(image['score']):>11}  {printable(image['input'])}"
            for result in results
            for image in result["images"]
        ),
        "",
        f"Of {plural(first['objects'], 'object')}, the percentage found in the first N contacts:",
        row("I", _FIRST),
        *(row(r["I"], (f"{100 * n['found']:.1f}" for n in r["found_in_first"])) for r in results),
        "",
        f"Overall, for {plural(len(first['images']) - clean, 'labelled image')} and {clean} clean:",
        f"{heading}  image AUROC",
        *(measures(result, result["overall"], [*_HEADINGS, "image_auroc"]) for result in results),
        *(_verdicts(result) for result in results if result["threshold"]),
    ]


def _verdicts(result: Record) -> str:
    caught, false = (result["overall"][name] for name in ("caught", "false_alarms"))
    alarms = "" if false is None else f", false alarms {100 * false:.1f}%"
    return f"At the threshold {number(result['threshold'])}: caught {100 * caught:.1f}%{alarms}"
