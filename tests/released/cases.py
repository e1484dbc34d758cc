"""The inputs behind the stored heatmaps. `CASES` reach every branch of the first four presets.

Neither these nor the stored heatmaps may change. The noise comes from `RandomState`, the one
generator whose stream NumPy keeps for good.
"""

import numpy as np
from scipy import ndimage


def ground(seed, shape, grain=1.2):
    noise = ndimage.gaussian_filter(np.random.RandomState(seed).standard_normal(shape), grain)
    return noise / noise.std()


def picture(shape, channels=1):
    """Texture under uneven light, with a dark band down one side, a bright spot and a smear."""
    height, width = shape
    bands = np.dstack([ground(c, shape) + 0.5 * ground(99, shape) for c in range(channels)])
    bands = (110 + 14 * bands) * np.linspace(0.85, 1.1, width)[:, None]
    bands[:, : width // 12] *= 0.4
    bands[height // 3 :, width // 2 :][:7, :7, 0] += 80
    smear = bands[height // 2 : height * 3 // 5, width // 4 : width // 3]
    smear[:] = smear.mean(axis=1, keepdims=True)
    return bands.clip(0, 255).astype(np.uint8)


def holed(pixels, scattered=0.0):
    height, width = pixels.shape[:2]
    rows, columns = np.indices((height, width))
    hole = np.hypot(rows - 0.75 * height, columns - 0.7 * width) < 0.15 * min(height, width)
    hole |= np.random.RandomState(7).random_sample((height, width)) < scattered
    return np.where(hole[..., None], np.nan, pixels)


def board():
    rows, columns = np.indices((130, 150)) // 13
    return np.where((rows == 4) & (columns == 5), 0.7, (rows + columns) % 2)


def cube(shape, bands):
    along = np.linspace(0, 1, bands)
    mix = 0.5 + 0.1 * ground(1, shape)[..., None]
    pixels = mix * (1 + along) + (1 - mix) * (2 - along) + 0.01 * ground(2, (*shape, bands), 0)
    pixels[19:22, 24:27] += 0.1 * np.sin(19 * along)
    return pixels


def movie(frames, side=36):
    rng = np.random.RandomState(3)
    rows, columns = np.indices((side, side))
    light = np.tile(20 + 2 * ground(4, (side, side), 4), (frames, 1, 1))
    for strength, place in ((30, (8, 9)), (14, (24, 12)), (8, (15, 26))):
        spikes = np.convolve(rng.random_sample(frames) < 0.05, np.exp(-np.arange(30) / 6))[:frames]
        light[:, np.hypot(rows - place[0], columns - place[1]) < 3.6] += strength * spikes[:, None]
    return light + 4 * rng.standard_normal(light.shape)


def holed_movie():
    frames = movie(60)
    frames[7], frames[9, :3] = np.nan, np.nan
    return frames


def image_case(make, **options):
    return make, {"preset": "image-v1", **options}


def movie_case(make, preset="movie-v1"):
    return make, {"preset": preset, "stack": "traces", "eigenvectors": 20}


CASES = {
    "image-v1 small": image_case(lambda: picture((56, 72))),
    "image-v1 colour": image_case(lambda: picture((200, 260), 3)),
    "image-v1 largest whole": image_case(lambda: picture((448, 448))),
    "image-v1 halved": image_case(lambda: picture((449, 451))),
    "image-v1 several sheets": image_case(lambda: picture((1300, 1400))),
    "image-v1 hole": image_case(lambda: holed(picture((470, 500)))),
    "image-v1 scattered holes": image_case(lambda: holed(picture((160, 180)), 0.06)),
    "image-v1 long": image_case(lambda: picture((5000, 60))),
    "image-v1 too narrow for texture": image_case(lambda: picture((14, 400))),
    "image-v1 five channels": image_case(lambda: picture((120, 150), 5) * [1, 1e3, 1, 0, 1e-3]),
    "image-v1 cube": image_case(lambda: cube((70, 80), 12), stack="bands"),
    "image-v1 drawn": image_case(board),
    "image-v1 options": image_case(
        lambda: picture((150, 1500)), patch_size=40, stride=4, k=24, weight="power:2", seed=5
    ),
    "image-v1 range": image_case(lambda: picture((180, 200)), eigenvectors="20:300"),
    "cube-v1 several sheets": (lambda: cube((70, 80), 40), {"preset": "cube-v1", "stack": "bands"}),
    "cube-v1 colour with a hole": (lambda: holed(picture((50, 56), 3)), {"preset": "cube-v1"}),
    "movie-v1 short": movie_case(lambda: movie(8)),
    "movie-v1 plain": movie_case(lambda: movie(200)),
    "movie-v1 binned": movie_case(lambda: movie(2101)),
    "movie-v1 holes": movie_case(holed_movie),
    "paper grey": (lambda: picture((56, 72)), {"preset": "paper"}),
    "paper colour with a hole": (
        lambda: holed(picture((110, 120), 3)),
        {"preset": "paper", "stride": 2},
    ),
    "paper five channels": (lambda: picture((48, 56), 5) * [1, 2, 3, 0, 1], {"preset": "paper"}),
    "paper movie": movie_case(lambda: movie(100), "paper"),
    "paper long movie": movie_case(lambda: movie(1150), "paper"),
}


def collared():
    return np.pad(picture((200, 220)), ((30, 0), (0, 40), (0, 0)))


CASES_1_1 = {
    "image-v2 small": (lambda: picture((56, 72)), {"preset": "image-v2"}),
    "image-v2 colour": (lambda: picture((200, 260), 3), {"preset": "image-v2"}),
    "image-v2 hole": (lambda: holed(picture((470, 500))), {"preset": "image-v2"}),
    "image-v2 collar": (collared, {"preset": "image-v2"}),
    "image-v2 windows": (lambda: picture((300, 900)), {"preset": "image-v2", "window": 256}),
    "image-v2 long": (lambda: picture((5000, 300)), {"preset": "image-v2"}),
    "learned-v1 colour": (lambda: picture((200, 260), 3), {"preset": "learned-v1"}),
    "movie-v2 plain": movie_case(lambda: movie(200), "movie-v2"),
    "movie-v2 binned": movie_case(lambda: movie(2101), "movie-v2"),
}


def thinned(heatmap):
    """At most 40 rows and 40 columns, the outermost among them."""
    rows, columns = (np.unique(np.linspace(0, n - 1, 40).astype(int)) for n in heatmap.shape)
    return heatmap[np.ix_(rows, columns)]


def washer(seed, shape=(72, 96), flaw=0):
    """A ring on a striped ground, each time a little aside and in a little other light."""
    rng = np.random.RandomState(seed)
    rows, columns = np.indices(shape) / min(shape)
    radius = np.hypot(rows - rng.normal(0.5, 0.01), columns - rng.normal(0.6, 0.01))
    ring = np.clip((0.12 - np.abs(radius - 0.25)) * 60, 0, 1)[..., None]
    stripes = 70 + 20 * np.sign(np.sin(40 * columns))[..., None] * [1, 0.8, 0.5]
    pixels = rng.normal(1, 0.02) * (ring * [190, 170, 120] + (1 - ring) * stripes)
    pixels += 2 * ground(seed, shape, min(shape) / 50)[..., None]
    pixels[np.hypot(rows - 0.3, columns - 0.45) < 0.05] -= flaw
    return pixels.clip(0, 255).astype(np.uint8)


# So large that the network sees it in windows.
WIDE = (1100, 1500)


def wide_options():
    ignore = np.zeros(WIDE, bool)
    ignore[:90, 300:800] = True
    return {"ignore": ignore, "ignore_boxes": [(700, 1250, 900, 1400)]}


def wide_images():
    """One with a flaw and a few holes, which are forgiven, and one that is mostly holes."""
    few, most = np.zeros((2, *WIDE, 3), bool)
    few[800:950, 200:400] = few[::97, ::89] = most[:, :900] = True
    return np.ma.array(washer(7, WIDE, 60), mask=few), np.ma.array(washer(8, WIDE), mask=most)


def washers_to_fit():
    """With a flawed one and a copy."""
    return [*map(washer, range(20)), washer(30, flaw=120), washer(3)]


def washers_together():
    """With a flaw that recurs, a faint one and a copy."""
    flawed = (washer(seed, flaw=depth) for seed, depth in ((30, 120), (31, 120), (32, 40)))
    return [*map(washer, range(12)), *flawed, washer(3)]
