"""Measure detectors on labelled sets, and draw contact sheets of the default's worst cases.

DATA holds a folder for each set, with images/, masks/ and perhaps good/.
"""

import argparse
import json
from collections import defaultdict
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from benchmarks.detectors import GROUPS
from embnorm_cli.files.masks import read_mask
from embnorm_cli.files.read import open_raster
from embnorm_cli.files.stacks import split
from embnorm_cli.findings.detection import decide
from embnorm_cli.findings.metrics import image_auroc, pixel_metrics
from embnorm_cli.reports.overlay import overlay
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Floats, Mask
from embnorm_cli.support.machine import usable_cores

Row = dict[str, Any]
_TILE, _WORST, _FEWEST_GOOD = 300, 12, 10


class Case(NamedTuple):
    """`half` is 0 for the first, third, ... image of a folder, and 1 for the others."""

    set: str
    half: int
    image: Path
    mask: Path | None


def cases(data: Path, names: list[str]) -> list[Case]:
    """Every image of the sets `names`, or of all sets."""
    found = []
    for folder in sorted(path.parent for path in data.glob("*/images")):
        for kind in ("images", "good") if folder.name in names or not names else ():
            for i, image in enumerate(sorted((folder / kind).glob("*"))):
                mask = folder / "masks" / f"{image.stem}.png" if kind == "images" else None
                found.append(Case(folder.name, i % 2, image, mask))
    return found


def measure(groups: list[str], case: Case) -> tuple[list[Row], Image.Image | None]:
    """A row for each detector, and a picture of the default's result."""
    rows, picture = [], None
    truth = read_mask(case.mask) if case.mask else None
    with open_raster(case.image) as raster:
        scene = split(raster, None, None)[0].load()
        for name, heat in (pair for group in groups for pair in GROUPS[group](scene)):
            row: Row = {
                "detector": name,
                "set": case.set,
                "half": case.half,
                "image": case.image.name,
            }
            row |= {"score": float(np.nanmax(heat)), "border": _border_ratio(heat)}
            rows.append(row if truth is None else row | pixel_metrics(heat, truth))
            if name == "default" and truth is not None:
                picture = _picture(scene, heat, truth, f"{case.image.name} AP {rows[-1]['ap']:.2f}")
    return rows, picture


def summary(rows: list[Row]) -> dict[str, float]:
    """Means over the sets, in percent, then each set's AP."""
    sets = defaultdict(list)
    for row in rows:
        sets[row["set"]].append(row)
    flawed = {name: [row for row in group if "ap" in row] for name, group in sets.items()}
    good = {
        name: [row["score"] for row in group if "ap" not in row] for name, group in sets.items()
    }
    result = {
        measure: fmean(fmean(row[measure] for row in group) for group in flawed.values())
        for measure in ("ap", "auroc", "aupro", "hit")
    }
    ranked = [
        image_auroc([row["score"] for row in flawed[name]], scores)
        for name, scores in good.items()
        if len(scores) >= _FEWEST_GOOD / (3 - len({row["half"] for row in rows}))
    ]
    result |= {"image auroc": fmean(ranked)} if ranked else {}
    result |= {name: fmean(row["ap"] for row in group) for name, group in flawed.items()}
    return {name: 100 * value for name, value in result.items()}


def print_tables(rows: list[Row]) -> None:
    """A Markdown table for all images and one for each half, then the default's borders."""
    for heading, halves in (("All images", (0, 1)), ("Tuning half", (0,)), ("Other half", (1,))):
        if not any(row["half"] in halves for row in rows):
            continue
        table = {
            name: summary([r for r in rows if r["detector"] == name and r["half"] in halves])
            for name in dict.fromkeys(row["detector"] for row in rows)
        }
        columns = list(next(iter(table.values())))
        print(f"\n{heading}\n\n| | {' | '.join(columns)} |\n{'|---' * (len(columns) + 1)}|")
        for name, values in table.items():
            print(f"| {name} | {' | '.join(f'{value:.1f}' for value in values.values())} |")
    good = [row for row in rows if row["detector"] == "default" and "ap" not in row]
    for name in dict.fromkeys(row["set"] for row in good):
        ratio = np.median([row["border"] for row in good if row["set"] == name])
        print(f"border over interior, good images of {name}: {ratio:.2f}")


def _border_ratio(heat: Floats) -> float:
    """The median heat in the outer twentieth of the image over that inside it."""
    width = max(1, min(heat.shape) // 20)
    inside = np.zeros(heat.shape, bool)
    inside[width:-width, width:-width] = True
    return float(np.nanmedian(heat[~inside]) / np.nanmedian(heat[inside]))


def _picture(scene: Scene, heat: Floats, truth: Mask, caption: str) -> Image.Image:
    found = decide(scene, heat, Settings(), Settings().described(""))
    shown = overlay(scene, found)
    shown[ndimage.binary_dilation(truth, iterations=1 + max(truth.shape) // _TILE) & ~truth] = (
        0,
        255,
        0,
    )
    picture = Image.fromarray(shown).resize((_TILE, _TILE))
    ImageDraw.Draw(picture).text((4, 4), caption, "white", stroke_width=2, stroke_fill="black")
    return picture


def main() -> None:
    """Print the tables, and write the rows and the contact sheets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--sets", nargs="+", default=[])
    parser.add_argument("--groups", nargs="+", choices=list(GROUPS), default=["default"])
    parser.add_argument("--out", type=Path, default=Path("build/quality"))
    parser.add_argument(
        "--every", type=int, metavar="N", help="take every Nth labelled image, and no clean one"
    )
    given = parser.parse_args()
    if not (todo := cases(given.data, given.sets)):
        parser.error(f"{given.data} holds no SET/images folder")
    if given.every:
        todo = [case for case in todo if case.mask][:: given.every]
    with Pool(usable_cores()) as pool:
        results = pool.map(partial(measure, given.groups), todo, chunksize=2)
    rows = [row for some, _ in results for row in some]
    print_tables(rows)
    given.out.mkdir(parents=True, exist_ok=True)
    (given.out / f"{'-'.join(given.groups)}.json").write_text(json.dumps(rows))
    drawn = [(next(r for r in some if r["detector"] == "default"), p) for some, p in results if p]
    for name in {row["set"] for row, _ in drawn}:
        worst = sorted((pair for pair in drawn if pair[0]["set"] == name), key=lambda p: p[0]["ap"])
        sheet = Image.new("RGB", (4 * _TILE, _WORST // 4 * _TILE))
        for i, (_, picture) in enumerate(worst[:_WORST]):
            sheet.paste(picture, (i % 4 * _TILE, i // 4 * _TILE))
        sheet.save(given.out / f"worst_{name}.png")


if __name__ == "__main__":
    main()
