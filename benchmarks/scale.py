"""Large work: a gigapixel, 1 GB of sonar, tiny flaws in 16 megapixels, and a 4.2 GB movie."""

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from scipy import ndimage
from skimage import data

from benchmarks.processes import EMBNORM, HEADING, compare, cost
from embnorm_cli import detect
from embnorm_cli.support.arrays import Array
from sample_images.simulate import smooth_noise
from sample_images.survey import Line


def gigapixel(folder: Path) -> None:
    """A tiled mosaic of 32768², with data in a diagonal strip and nodata around it."""
    path, side, tile = folder / "mosaic.tif", 32768, 512
    rng, empty = np.random.default_rng(0), np.zeros((tile, tile), np.uint8)

    def tiles() -> Iterator[Array]:
        for row, column in np.ndindex(side // tile, side // tile):
            if row != column:
                yield empty
                continue
            piece = 110 + 14 * smooth_noise(rng, (tile, tile), 1.2)
            piece[250:262, 250:262] += 70 * (row == 40)
            yield piece.clip(1, 255).astype(np.uint8)

    layout: dict[str, Any] = {"shape": (side, side), "dtype": "u1", "tile": (tile, tile)}
    tifffile.imwrite(
        path, tiles(), compression="zlib", extratags=[(42113, "s", 0, "0", True)], **layout
    )
    table = folder / "mosaic.csv"
    used = cost(EMBNORM, "detect", path, "-o", folder, "--csv", table)
    print(f"| a gigapixel | {used.seconds:.0f} | {used.megabytes:.0f} |")
    print(f"flaw at {40 * tile + 256}; {table.read_text().splitlines()[1]}", file=sys.stderr)


def sonar_line(folder: Path) -> None:
    """An XTF line of 1 GB: three frequencies of 32-bit samples, and 84 megapixels each."""
    path = folder / "line.xtf"
    Line(pings=20_500, samples=2048, width=4, frequencies=3, ranges=(60, 60)).write(path)
    used = cost(
        EMBNORM, "detect", path, "--channel", 2, "-o", folder, "--contacts", folder / "c.csv"
    )
    print(
        f"| {path.stat().st_size / 1e9:.2f} GB of XTF | {used.seconds:.0f} | {used.megabytes:.0f} |"
    )
    print((folder / "c.csv").read_text().splitlines()[1], file=sys.stderr)


def small_flaws(folder: Path) -> None:
    """Is a 12×12 flaw of 4σ the top region in 16 megapixels of gravel? Ten places, one by one."""
    rng, gravel = np.random.default_rng(0), data.gravel().astype(np.float32)
    rows = [[np.rot90(gravel, int(rng.integers(4))) for _ in range(8)] for _ in range(8)]
    ground, hits = np.block(rows)[:4000, :4000], 0
    for row, column in rng.integers(20, 3960, (10, 2)):
        image = ground.copy()
        image[row : row + 12, column : column + 12] += 4 * gravel.std()
        top = detect(image).regions[0]
        hits += math.dist((top.row, top.col), (row + 6, column + 6)) < 12
        print(f"{hits} hits, score {top.score:.0f}", file=sys.stderr)
    print(f"| 12×12 flaws found in 16 megapixels of gravel | {hits} of 10 |")


def movie(folder: Path) -> None:
    """512×512×8000 with 200 cells, at |I| = 250."""
    rng, path, shape, count = np.random.default_rng(0), folder / "movie.tif", (512, 512), 200
    seeds = np.zeros(shape, int)
    seeds.flat[rng.choice(seeds.size, count, replace=False)] = np.arange(1, count + 1)
    cells = ndimage.grey_dilation(seeds, footprint=np.hypot(*np.indices((11, 11)) - 5) < 5.5)
    spikes = rng.random((8000, count + 1)) < 0.003
    activity = ndimage.convolve1d(spikes * 25.0, np.exp(-np.arange(40) / 8), axis=0).astype("f4")
    activity[:, 0] = 0
    tissue = (300 + 25 * smooth_noise(rng, shape, 6)).astype("f4")
    frames = (
        (tissue + now[cells] + 17 * rng.standard_normal(shape, "f4")).astype("u2")
        for now in activity
    )
    tifffile.imwrite(
        path, frames, shape=(8000, *shape), dtype="u2", bigtiff=True, metadata={"axes": "TYX"}
    )
    ours = partial(cost, EMBNORM, "detect", path, "--I", "250", "-o", folder)
    script = (
        "import sys; from benchmarks.correlation import *; correlation_image(chunks(sys.argv[1]))"
    )
    compare(
        "movie, `--I 250`",
        ours,
        "correlation image",
        partial(cost, sys.executable, "-c", script, path),
        1,
    )
    labels = tifffile.imread(folder / "movie_labels.tif")
    mask = labels > 0
    found = np.count_nonzero(ndimage.mean(mask, cells, np.arange(1, count + 1)) > 0.5)
    print(f"{found} of {count} cells lie mostly within the {labels.max()} found", file=sys.stderr)


def main() -> None:
    """Run the named parts, or all."""
    parts = {part.__name__: part for part in (gigapixel, sonar_line, small_flaws, movie)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=list(parts), default=list(parts))
    names = parser.parse_args().parts
    print(HEADING)
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            parts[name](Path(folder))


if __name__ == "__main__":
    main()
