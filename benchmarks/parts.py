"""The gate of `embnorm fit` on sets that have reference/, good/ and images/.

The network runs once for each image, aligned as the set's references say. Each further row draws
its references from the clean images, and judges the rest.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image

from embnorm_cli.findings.metrics import image_auroc
from embnorm_cli.parts.choosing import unfitted
from embnorm_cli.parts.distances import Maps, distances
from embnorm_cli.parts.fitting import fit_references
from embnorm_cli.parts.gathering import Gathered, Reference
from embnorm_cli.parts.model import Member
from embnorm_cli.parts.selection import select, threshold_for, variants_in
from embnorm_cli.parts.teaching import lowered
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Mask, spaced
from embnorm_cli.support.machine import Resources, usable_cores

_ALONE, _RATE, _DRAWS = Resources(threads=1), 0.05, 4
# References are drawn from so many clean and so many flawed images.
_CLEAN, _FLAWED = 30, 12


class Seen(NamedTuple):
    """A set's images, the clean ones first.

    certain : those that fail whatever the references are, as a misplaced part does.
    apart : from each image to each of those that are `drawable` as references.
    """

    gathered: Gathered
    clean: int
    certain: Mask
    drawable: list[int]
    apart: list[Maps]


def scene_of(path: Path) -> Scene:
    """A picture in which every pixel counts."""
    pixels = np.asarray(Image.open(path).convert("RGB"))
    return Scene(pixels, np.ones(pixels.shape[:2], bool))


def seen(folder: Path) -> Seen:
    """Run the network on every image of a set."""
    first, good, bad = (sorted((folder / n).iterdir()) for n in ("reference", "good", "images"))
    references = [Reference(path.name, "", partial(scene_of, path)) for path in first]
    model = fit_references(references, unfitted(Settings(), None), None, _ALONE).model
    members, certain, bank = [], [], model.bank
    for path in first + good + bad:
        staged, look, *_ = model.compare(scene_of(path), _ALONE)
        members.append(Member(path.name, look, b""))
        certain.append(bank.stage.heatmap(np.zeros(look.colours.shape[1:]), staged, 1).max() > 1)
    clean = len(first + good)
    drawable = [*range(min(clean, _CLEAN)), *spaced(range(clean, len(members)), _FLAWED)]
    looks = [members[i].look for i in drawable]
    apart = [distances(one.look, looks, bank.axes.step, bank.recipe.measures)[0] for one in members]
    gathered = Gathered(bank.stage, bank.axes, members, set())
    return Seen(gathered, clean, np.array(certain), drawable, apart)


def gate(images: Seen, references: Sequence[int]) -> tuple[Floats, float, list[float]]:
    """Every image's score against these references, their threshold, and their own scores."""
    members = images.gathered.members
    chosen = select(images.gathered, list(references), map, 0)
    threshold = threshold_for(chosen.scores, _RATE)
    variants = variants_in(chosen, members, threshold, map)
    bank = chosen.bank.knowing([members[i] for i in variants])
    columns = [images.drawable.index(i) for i in chosen.kept + variants]
    scores = []
    for member, apart in zip(members, images.apart, strict=True):
        whole = max((change.level for change in bank.changes(member.look)), default=0)
        scores.append(np.hypot(bank.fused([x[columns] for x in apart]).max(), whole * threshold))
    return np.array(scores) + 2 * threshold * images.certain, threshold, chosen.scores


def rows_of(images: Seen) -> Iterator[tuple[str, list[float]]]:
    """The share of flaws caught, that of false alarms and the image AUROC, for each draw."""

    def figures(scores: Floats, threshold: float, used: Sequence[int]) -> list[float]:
        rest = np.setdiff1d(np.arange(len(scores)), used)
        bad, good = scores[rest[rest >= images.clean]], scores[rest[rest < images.clean]]
        return [*(float(np.mean(x > threshold)) for x in (bad, good)), image_auroc([*bad], [*good])]

    flawed = np.arange(images.clean, len(images.certain))
    for draw in range(_DRAWS):
        rng = np.random.default_rng(draw)
        clean = rng.permutation(min(images.clean, _CLEAN)).tolist() if draw else [*range(_CLEAN)]
        spoilt = clean[:17] + images.drawable[-_FLAWED:][draw::_DRAWS]
        for name, used in {
            **{f"{count} references": clean[:count] for count in (2, 3, 4, 8)},
            "20, of which 3 are flawed": spoilt,
        }.items():
            yield name, figures(*gate(images, used)[:2], used)
        scores, threshold, own = gate(images, used := clean[:20])
        yield "20 references", figures(scores, threshold, used)
        for known in (rng.permutation(flawed)[:6] for _ in range(10)):
            row = figures(scores, lowered(threshold, own, scores[known].tolist()), [*used, *known])
            yield "20, and 6 known flaws", row
            if not draw:
                yield "the set's own 20, and 6 known flaws", row
        if not draw:
            yield "the set's own 20", figures(scores, threshold, used)
        nearest = [one[0][[images.drawable.index(i) for i in used]] for one in images.apart]
        for place, index in enumerate(used):
            nearest[index][place] = np.inf
        plain = np.array([one.min(axis=0).max() for one in nearest])
        yield "20, by the nearest token alone", figures(plain, plain[used].max(), used)


def means_of(images: Seen) -> dict[str, Floats]:
    """Over the draws, in percent."""
    rows = defaultdict(list)
    for name, row in rows_of(images):
        rows[name].append(row)
    return {name: 100 * np.mean(found, axis=0) for name, found in rows.items()}


def measure(folder: Path) -> dict[str, Floats]:
    """The figures of one set."""
    return means_of(seen(folder))


def main() -> None:
    """Print each set's figures, and the means over the sets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    folders = sorted(path.parent for path in parser.parse_args().data.glob("*/reference"))
    with Pool(usable_cores()) as pool:
        sets = pool.map(measure, folders, chunksize=1)
    for name in sets[0]:
        rows = {folder.name: one[name] for folder, one in zip(folders, sets, strict=True)}
        rows["mean"] = np.mean(list(rows.values()), axis=0)
        print(f"\n| {name} | caught | false alarms | image AUROC |\n{'|---' * 4}|")
        for label, row in rows.items():
            print(f"| {label} | {' | '.join(f'{x:.1f}' for x in row)} |")


if __name__ == "__main__":
    main()
