"""Make the simulated images in this folder, and their true masks: `make samples`."""

import sys
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from scipy import ndimage

from embnorm_cli.support.arrays import Array, Floats, Mask
from sample_images.pages import suite
from sample_images.survey import Line


def smooth_noise(
    rng: np.random.Generator, shape: tuple[int, ...], sigma: float | tuple[float, ...]
) -> Floats:
    """Gaussian noise with a spread of 1 and a grain of `sigma` pixels."""
    noise: Floats = ndimage.gaussian_filter(rng.standard_normal(shape), sigma, mode="wrap")
    return np.asarray(noise / noise.std())


def sonar(seed: int = 3) -> tuple[Array, Mask]:
    """One side of a side-scan sweep: range runs to the right, the track downwards."""
    rng, shape = np.random.default_rng(seed), (384, 512)
    y, x = np.indices(shape)
    bottom = 42 + 2.5 * smooth_noise(rng, (shape[0], 1), (40, 0))
    ground = np.maximum(x - bottom, 0)
    falloff = (0.35 + 0.9 * np.exp(-ground / 230) + 0.5 * np.exp(-ground / 9)) * (
        1 - np.exp(-ground / 2)
    )
    phase = (0.8 * x + 0.6 * y) * 2 * np.pi / 15 + 2.0 * smooth_noise(rng, shape, 16)
    strength = np.clip(0.26 + 0.09 * smooth_noise(rng, shape, 45), 0.05, 0.45)
    sand = (1 + strength * np.sin(phase)) * (1 + 0.07 * smooth_noise(rng, shape, 10))
    pings = 1 + 0.035 * smooth_noise(rng, (shape[0], 1), (0.7, 0))

    # The mine echoes strongly, and hides the sand behind it from the sonar.
    row, column = 236, 300
    body = np.hypot((x - column) / 6, (y - row + 0.3 * (x - column)) / 10) < 1
    shadow = (x > column) & (np.hypot((x - column) / 52, (y - row + 1) / 9) < 1) & ~body
    echo = ndimage.gaussian_filter(np.where(body, 2.7, np.where(shadow, 0.07, sand)), 0.9)
    speckle = ndimage.gaussian_filter(np.sqrt(rng.gamma(2.2, 1 / 2.2, shape)), (0.6, 0.45))
    return _to_bytes(0.47 * (falloff * echo * pings + 0.045) * speckle), body | shadow


def stripes() -> tuple[Floats, Floats]:
    """The image behind the figure in section 4.2 of the paper, and the bump that hides in it."""
    y, x = (np.indices((200, 200)) - 99.5) / 100
    bump = 0.6 * np.exp(-(x**2 + y**2) / (2 * 0.05**2))
    return (1 + np.cos(4 * np.pi * (0.05 * x + y + 1.5) ** 2)) / 2 + bump, bump


def weave(seed: int, *, flawed: bool, side: int = 256) -> tuple[Array, Mask]:
    """Plain-woven cloth. The flaw is a stretch where a few threads are missing."""
    rng, shape = np.random.default_rng(seed), (side, side)
    y, x = np.indices(shape)
    across, down = (np.pi / 6 * (z + 0.5 * smooth_noise(rng, shape, 9)) for z in (x, y))
    on_top = np.tanh(3 * np.sin(across) * np.sin(down))
    threads = np.abs(np.sin(across)) * (1 + on_top) + 0.8 * np.abs(np.sin(down)) * (1 - on_top)
    flaw = flawed & (np.hypot((x - 0.62 * side) / 20, (y - 0.36 * side) / 7) < 1)
    torn = ndimage.gaussian_filter(flaw * 1.0, 1.2)
    threads = threads * (1 - torn) + torn * 1.5 * np.abs(np.sin(across)) ** 3
    light = 1 + 0.04 * smooth_noise(rng, shape, 20)
    return _to_bytes((0.22 + 0.3 * threads) * light + 0.03 * smooth_noise(rng, shape, 0.6)), flaw


def plate(seed: int, flaw: str | None = None) -> tuple[Array, Mask]:
    """A brushed plate with four holes and a green seal, never quite in the same place.

    The flaw is a "scratch", or a hole that is "missing".
    """
    rng, shape = np.random.default_rng(seed), (96, 128)
    down, across = np.indices(shape) - (np.add((48, 64), rng.uniform(-1, 1, 2)))[:, None, None]
    turn = rng.uniform(-0.015, 0.015)
    y, x = down - turn * across, across + turn * down

    def inside(distance: Floats) -> Floats:
        return np.asarray(np.clip(0.5 - distance, 0, 1))

    body = inside(np.hypot(np.maximum(abs(x) - 44, 0), np.maximum(abs(y) - 28, 0)) - 8)
    holes = inside(np.hypot(abs(x) - 38, abs(y) - 22) - 5)
    lost = holes * (x > 0) * (y > 0) * (flaw == "missing")
    scratch = inside(np.hypot(np.maximum(abs(x + 24) - 9, 0), y - 0.5 * x - 8) - 0.8)
    scratch *= flaw == "scratch"
    metal = 0.66 + 0.015 * smooth_noise(rng, shape, (0.5, 7)) - 0.3 * scratch
    grey = 0.16 + body * (1 - holes + lost) * (metal - 0.16)
    seal = inside(abs(np.hypot(x - 6, y) - 11) - 3)[..., None]
    colour = grey[..., None] * (1 - seal) + seal * np.array([0.15, 0.5, 0.3])
    grain = 0.004 * rng.standard_normal((*shape, 1))
    return _to_bytes(colour * rng.uniform(0.98, 1.02) + grain), scratch + lost > 0.3


def movie(seed: int = 0, frames: int = 150, side: int = 64, cells: int = 7) -> tuple[Array, Mask]:
    """Photon counts of a calcium movie. At rest the cells are as dim as the tissue around them."""
    rng = np.random.default_rng(seed)
    y, x = np.indices((side, side))
    decay = np.exp(-np.arange(30) / 6)
    tissue = 20 + 2.5 * smooth_noise(rng, (side, side), 4)
    light = tissue * (1 + 0.03 * smooth_noise(rng, (frames, side, side), (4, 12, 12)))
    truth = np.zeros((side, side), bool)
    slots = (side - 8) // 14
    for slot in rng.choice(slots**2, cells, replace=False):
        row, column = 11 + 14 * np.array(divmod(slot, slots)) + rng.uniform(-2, 2, 2)
        inside = np.hypot(y - row, x - column) < 3.6
        spikes = np.zeros(frames)
        spikes[rng.choice(frames - 10, max(3, frames // 40), replace=False)] = 1
        light[:, inside] += 16 * np.convolve(spikes, decay)[:frames, None]
        truth |= inside
    return rng.poisson(light).astype(np.uint8), truth


def _to_bytes(image: Floats) -> Array:
    return np.asarray((np.clip(image, 0, 1) * 255).round().astype(np.uint8))


def _save(path: Path, pixels: Array) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, optimize=True)


def main(folder: Path) -> None:
    """Write every sample into `folder`."""
    (folder / "truth").mkdir(parents=True, exist_ok=True)
    striped, bump = stripes()
    pictures = {
        "sonar": sonar(),
        "stripes": (_to_bytes(striped / 1.6), bump > np.quantile(bump, 0.99)),
        "weave_flawed": weave(1, flawed=True),
        "weave_clean": weave(2, flawed=False),
        "movie": movie(),
    }
    for name, (pixels, truth) in pictures.items():
        if pixels.ndim == 3:
            tifffile.imwrite(
                folder / f"{name}.tif",
                pixels,
                imagej=True,
                compression="zlib",
                metadata={"axes": "TYX"},
            )
        else:
            _save(folder / f"{name}.png", pixels)
        _save(folder / "truth" / f"{name}.png", truth * np.uint8(255))
    Line().write(folder / "survey" / "line.xtf")
    plates: dict[str, str | None] = {f"good/{number:02d}": None for number in range(20)}
    plates |= {"new/clean": None, "new/scratch": "scratch", "new/missing": "missing"}
    for seed, (name, flaw) in enumerate(plates.items()):
        pixels, truth = plate(seed, flaw)
        _save(folder / "plates" / f"{name}.png", pixels)
        if name.startswith("new"):
            _save(folder / "plates" / "truth" / f"{Path(name).name}.png", truth * np.uint8(255))
    for name, (baseline, new) in suite().items():
        _save(folder / "shots" / "baseline" / f"{name}.png", baseline)
        _save(folder / "shots" / "new" / f"{name}.png", new)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
