"""--together on sets with good/, images/ and perhaps masks/, by each rule for a recurring flaw."""

import argparse
import tempfile
from collections.abc import Callable
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage, sparse

from benchmarks.parts import Remembering, read_all, scene_of
from benchmarks.processes import EMBNORM, HEADING, compare, cost
from embnorm_cli.findings.metrics import image_auroc, pixel_metrics
from embnorm_cli.parts.gathering import Reference, gather
from embnorm_cli.parts.looks import Look
from embnorm_cli.parts.recipe import REFERENCE_V2
from embnorm_cli.parts.staging import stage_for
from embnorm_cli.parts.together import ranking
from embnorm_cli.parts.together.ranking import compare_all, rare_places
from embnorm_cli.parts.tolerance import Steadiness
from embnorm_cli.spectral.neighbors import nearest
from embnorm_cli.spectral.norm import Solver, embed_affinity
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.machine import usable_cores, workers
from embnorm_cli.support.monitor import SILENT
from sample_images.simulate import plate

_SUSPECT, _LINKS, _FEW = 0.1, 16, 0.4


def by_norm(looks: list[Look], anywhere: Floats, steady: Steadiness) -> Mask:
    """S over those of the first 100 eigenvectors that live on few images.

    The graph holds the places that are far from most images, so that the ordinary parts of an
    aligned scene do not use up the eigenvectors.
    """
    far = np.sort(anywhere, axis=1)[:, len(anywhere) // 3]
    suspects = far > np.quantile(far, 1 - _SUSPECT)
    points = np.array([look.tokens for look in looks], np.float32)[suspects]
    index, squared = nearest(points, _LINKS, search="exact")
    weights = (1 + squared / np.median(squared[:, _LINKS // 2])) ** -6
    starts = np.arange(len(points) + 1) * _LINKS
    links = sparse.csr_array((weights.ravel(), index.ravel(), starts), shape=(len(points),) * 2)
    mass = (
        embed_affinity(sparse.csr_array(links + links.T), 0.05, Solver(100)).spectrum.vectors ** 2
    )
    by_image = np.zeros((len(looks), mass.shape[1]))
    np.add.at(by_image, np.nonzero(suspects)[0], mass)
    few = by_image.sum(axis=0) ** 2 / np.square(by_image).sum(axis=0) < _FEW * len(looks)
    dropped = np.zeros(far.shape, bool)
    dropped[suspects] = mass[:, few].sum(axis=1) > 0.05
    return np.asarray(ndimage.maximum_filter(dropped, (1, 3, 3)))


def measure(folder: Path) -> dict[str, tuple[float, float]]:
    """Image AUROC and AP of all clean images and ten flawed ones; then with a flaw pasted."""
    good, bad, network, rows = (
        read_all(folder / "good"),
        read_all(folder / "images"),
        Remembering(),
        {},
    )
    picks = np.linspace(0, len(bad) - 1, 10).round().astype(int)
    marks = read_all(folder / "masks") if (folder / "masks").is_dir() else []
    bad, masks = [bad[i] for i in picks], [marks[i][..., 0] > 0 for i in picks if marks]
    batches: dict[str, tuple[list[Array], list[Mask]]] = {"": ([*good, *bad], masks)}
    if masks:
        source, count = int(np.argsort([mask.sum() for mask in masks])[5]), (len(good) + 10) // 5
        pasted = [np.where(masks[source][..., None], bad[source], one) for one in good[:count]]
        batches[", a flaw pasted"] = [*good[count:], *bad, *pasted], masks + [masks[source]] * count
    references = [Reference("", "", partial(scene_of, image)) for image in batches[""][0]]
    stage = stage_for(references, REFERENCE_V2, None, ())
    for name, (images, truths) in batches.items():
        with workers(1) as each:
            gathered = gather(
                [Reference("", "", partial(scene_of, i)) for i in images],
                stage,
                network,
                each,
                SILENT,
            )
            looks, clean = (
                [one.look for one in gathered.members],
                len(images) - max(len(truths), 10),
            )
            rules: dict[str, Callable[..., Mask]] = {
                "distance alone": lambda anywhere, _: np.zeros(anywhere.shape[1:], bool),
                "dropping by distance": rare_places,
                "dropping by S": partial(by_norm, looks),
            }
            for label, rule in rules.items():
                with mock.patch.object(ranking, "rare_places", rule):
                    batch = compare_all(looks, gathered.axes.step, stage, each)
                grids = [batch.scores(i) for i in range(len(looks))]
                scores = [float(grid.max()) for grid in grids]
                heat = (
                    stage.heatmap(g, stage.prepare(s), 1.5)
                    for g, s in zip(grids[clean:], map(scene_of, images[clean:]), strict=True)
                )
                found = [pixel_metrics(*pair)["ap"] for pair in zip(heat, truths, strict=False)]
                rows[label + name] = (
                    image_auroc(scores[clean:], scores[:clean]),
                    float(np.mean(found or np.nan)),
                )
    return rows


def growth(side: int) -> None:
    """1,000 simulated plates against 100."""
    with tempfile.TemporaryDirectory() as name:
        paths = [Path(name, f"{seed}.png") for seed in range(1000)]
        for seed, path in enumerate(paths):
            Image.fromarray(plate(seed)[0]).resize((side * 4 // 3, side)).save(path)
        run = partial(cost, EMBNORM, "detect", "--together", "--outputs", "none")
        print(HEADING)
        compare("1,000 images", partial(run, *paths), "100", partial(run, *paths[:100]), 1)


def main() -> None:
    """Print image AUROC / AP for each set and rule."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, nargs="?")
    parser.add_argument(
        "--growth", type=int, metavar="HEIGHT", help="time 1,000 images against 100"
    )
    given = parser.parse_args()
    if given.growth:
        growth(given.growth)
    if given.data:
        folders = sorted(path.parent for path in given.data.glob("*/good"))
        with Pool(usable_cores()) as pool:
            sets = pool.map(measure, folders, chunksize=1)
        print(f"| | {' | '.join(folder.name for folder in folders)} | mean |")
        for rule in sets[0]:
            values = 100 * np.array([one.get(rule, (np.nan, np.nan)) for one in sets])
            cells = (
                f"{auroc:.1f} / {ap:.1f}" for auroc, ap in (*values, np.nanmean(values, axis=0))
            )
            print(f"| {rule} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
