"""The gate of `embnorm fit` on sets that have reference/, good/, images/ and perhaps masks/."""

import argparse
import hashlib
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from multiprocessing import Pool
from pathlib import Path
from unittest import mock

import numpy as np
from PIL import Image
from scipy import ndimage

from embnorm_cli.findings.metrics import image_auroc, pixel_metrics
from embnorm_cli.network.tokens import Network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.parts import fitting, model
from embnorm_cli.parts.gathering import Reference
from embnorm_cli.parts.looks import LAYERS
from embnorm_cli.parts.recipe import REFERENCE_V2, Recipe
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Floats, Mask
from embnorm_cli.support.machine import Resources, usable_cores

Gate = tuple[Callable[[Array], Floats], float]
COLUMNS = ("caught", "false alarms", "image AUROC", "AP", "hit")
GROUPS = ("default", "ablations", "flawed", "disturbed", "few", "reshuffled")
_SPLITS, _ALONE = 5, Resources(threads=1)
_OTHER_CONSTANTS = {
    "the ground counts in full": ("tolerance._GROUND", 1),
    "no whitening": ("looks._WHITENING", 0),
    "pose not undone": ("placing._LEAST_MATCH", 2),
}


class Remembering(Network):
    """Runs once for each distinct input."""

    def __init__(self) -> None:
        super().__init__(weights_file(), LAYERS, 1, integers=True)
        self.seen: dict[bytes, Floats] = {}

    def tokens(self, rgb: Floats) -> Floats:
        key = hashlib.sha256(rgb.tobytes()).digest()
        if key not in self.seen:
            self.seen[key] = super().tokens(rgb)
        return self.seen[key]


def read_all(folder: Path) -> list[Array]:
    """The images of a folder, by name, in 8-bit colour."""
    return [np.asarray(Image.open(path).convert("RGB")) for path in sorted(folder.iterdir())]


def scene_of(pixels: Array) -> Scene:
    """A picture in which every pixel counts."""
    return Scene(pixels, np.ones(pixels.shape[:2], bool))


def fitted(images: Sequence[Array], recipe: Recipe = REFERENCE_V2) -> Gate:
    """Our gate."""
    references = [Reference("", "", partial(scene_of, image)) for image in images]
    with mock.patch.object(fitting, "_trial", return_value=(1, None)):
        found = fitting.fit_references(
            references, recipe, reading=Settings(), ignore=None, rate=0.05, resources=_ALONE
        )
    return lambda image: found.compare(scene_of(image), _ALONE).heatmap, found.threshold


def envelope(images: Sequence[Array]) -> Gate:
    """The simplest rival: how far each pixel lies outside the references' range there."""
    stack = np.array(images)

    def outside(image: Array, others: Array) -> Floats:
        low, high = others.min(axis=0).astype("f4"), others.max(axis=0).astype("f4")
        beyond = np.maximum(np.maximum(low - image, image - high), 0).max(axis=2)
        return np.asarray(ndimage.gaussian_filter(beyond, 4))

    own = [outside(image, np.delete(stack, i, axis=0)).max() for i, image in enumerate(images)]
    return lambda image: outside(image, stack), float(max(own))


def figures(gate: Gate, good: Sequence[Array], bad: Sequence[Array], masks: list[Mask]) -> Floats:
    """A value for each of `COLUMNS`."""
    heat, threshold = gate
    maps, clean = [heat(image) for image in bad], [float(heat(image).max()) for image in good]
    flawed = [float(one.max()) for one in maps]
    pixels = [pixel_metrics(*pair) for pair in zip(maps, masks, strict=False)]
    rates = [np.mean(np.greater(one, threshold)) if one else np.nan for one in (flawed, clean)]
    found = [np.mean([one[key] for one in pixels]) if masks else np.nan for key in ("ap", "hit")]
    return np.array([*rates, image_auroc(flawed, clean) if bad and good else np.nan, *found])


def _as_jpeg(image: Array) -> Array:
    Image.fromarray(image).save(file := io.BytesIO(), "JPEG", quality=85)
    return np.asarray(Image.open(file))


def _with_dead_pixel(image: Array) -> Array:
    image, place = image.copy(), (len(image) // 2, image.shape[1] // 3)
    image[place] = 0 if image[place].mean() > 127 else 255
    return image


DISTURBANCES: dict[str, Callable[[Array], Array]] = {
    "shifted by 2 px": lambda image: np.pad(image, ((2, 0), (2, 0), (0, 0)), "edge")[:-2, :-2],
    "JPEG 85": _as_jpeg,
    "5% more light": lambda image: np.minimum(np.rint(image * 1.05), 255).astype(np.uint8),
    "one dead pixel": _with_dead_pixel,
}


def _ablations(recipe: Recipe) -> Iterator[tuple[str, Recipe]]:
    for one in recipe.measures:
        rest = tuple(m._replace(weight=1e-6) if m is one else m for m in recipe.measures)
        yield f"without '{one.name}'", replace(recipe, measures=rest)
    even = tuple(one._replace(widen=100) for one in recipe.measures)
    yield "one tolerance for all places", replace(recipe, measures=even)
    yield (
        "all powers 1",
        replace(recipe, measures=tuple(m._replace(power=1) for m in recipe.measures)),
    )
    yield "the maximum as the score", replace(recipe, top=0)
    yield "light not undone", replace(recipe, most_light=1)


def measure(folder: Path, groups: Sequence[str], every: int) -> dict[str, Floats]:
    """The figures of one set, by variant."""
    clean, good, bad = (read_all(folder / name) for name in ("reference", "good", "images"))
    labelled = (folder / "masks").is_dir()
    masks = [mask[..., 0] > 0 for mask in read_all(folder / "masks")] if labelled else []
    good, bad, masks, network = good[::every], bad[::every], masks[::every], Remembering()
    mock.patch.object(model, "network", return_value=network).start()
    gate = fitted(clean)
    rows = {"default": figures(gate, good, bad, masks)}
    if len({image.shape for image in (*clean, *good, *bad)}) == 1:
        rows["envelope of pixels"] = figures(envelope(clean), good, bad, masks)
    for name, recipe in _ablations(REFERENCE_V2) if "ablations" in groups else ():
        rows[name] = figures(fitted(clean, recipe), good, bad, masks)
    for name, (constant, value) in _OTHER_CONSTANTS.items() if "ablations" in groups else ():
        with mock.patch(f"embnorm_cli.parts.{constant}", value):
            rows[name] = figures(fitted(clean), good, bad, masks)
    if "flawed" in groups:
        picks = [len(bad) * i // 6 for i in (1, 3, 5)]
        rest = [image for i, image in enumerate(bad) if i not in picks]
        spoilt = fitted([*clean[:-3], *(bad[i] for i in picks)])
        rows["3 references flawed"] = figures(spoilt, good, rest, [])
    for name, disturb in DISTURBANCES.items() if "disturbed" in groups else ():
        rows[name] = figures(gate, list(map(disturb, good)), [], [])
    for count in (1, 4, 8) if "few" in groups else ():
        rows[f"{count} references"] = figures(fitted(clean[:count]), good, bad, masks)
    if "reshuffled" in groups:
        splits = (_reshuffled(clean, good, seed) for seed in range(_SPLITS))
        found = [figures(fitted(ours), rest, bad, []) for ours, rest in splits]
        rows["other references"] = np.mean(found, axis=0)
    return rows


def _reshuffled(
    clean: list[Array], good: list[Array], seed: int
) -> tuple[list[Array], list[Array]]:
    """All clean images, dealt anew into references and test images."""
    pooled = [*clean, *good]
    mixed = [pooled[i] for i in np.random.default_rng(seed).permutation(len(pooled))]
    return mixed[: len(clean)], mixed[len(clean) :]


def _row(name: str, values: Floats) -> str:
    return f"| {name} | {' | '.join('' if np.isnan(x) else f'{100 * x:.1f}' for x in values)} |"


def main() -> None:
    """Print each set's figures, and the means over the sets."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--groups", nargs="*", choices=GROUPS, default=GROUPS)
    parser.add_argument("--every", type=int, default=1, help="take only every nth test image")
    given = parser.parse_args()
    folders = sorted(path.parent for path in given.data.glob("*/reference"))
    with Pool(usable_cores()) as pool:
        sets = pool.starmap(
            measure, [(folder, given.groups, given.every) for folder in folders], chunksize=1
        )
    for variant in sets[0]:
        rows = {
            f.name: one[variant] for f, one in zip(folders, sets, strict=True) if variant in one
        }
        mean = np.ma.masked_invalid(list(rows.values())).mean(axis=0).filled(np.nan)
        print(f"\n| {variant} | {' | '.join(COLUMNS)} |\n{'|---' * 6}|")
        print(*(_row(*row) for row in {**rows, "mean": mean}.items()), sep="\n")


if __name__ == "__main__":
    main()
