"""Judge a part or a page as a whole, which a comparison of small places does not.

The network hardly sees a change that has no edge: a part of another colour or size, or a page
whose whole background has another shade.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from embnorm_cli.parts.distances import blurred
from embnorm_cli.parts.looks import Look
from embnorm_cli.support.arrays import Array, Floats, Mask, block_maxima

# The ground's colour is that of a rim of so many cells. If over this share of the rim has another
# colour, there is no plain ground.
_RIM, _MOST_ON_RIM = 2, 0.25
# The part differs from the ground by this share of Otsu's threshold, so that its pale areas count.
_OF_OTSU = 0.6
# A piece belongs to the part if it has this share of the largest one's area.
_LEAST_PIECE = 0.1
_SOFTNESS = 0.7
# A trait may lie so many of the references' deviations from the nearest one, and more by so many
# times 1/n. It may always differ by the least, as a share: of the width, brightness and each hue.
_DEVIATIONS, _FEW, _LEAST = 1, 4, (0.05, 0.12, 0.06)
# Added to the brightness, so that noise in a black part is no large share of it.
_BLACK = 0.1
# A cell is flat if its edges are fainter than the first. Its shade has changed from the second on,
# and its hues, which count double, from twice that.
_FLAT, _SHADE = 1e-4, 1.6 / 255
# Under this share of a page, a new shade is left to the network, which sees its outline.
_LEAST_SHADED = 0.05


class Change(NamedTuple):
    """where : on the fine grid; level : its score, in thresholds; words : for the user."""

    where: Mask
    level: float
    words: str


class Body(NamedTuple):
    """traits : for each reference, the logarithms of the part's width and brightness, and its hues.

    margins : how far each may lie from the nearest reference's.
    """

    traits: Floats
    margins: Floats

    def changes(self, look: Look, ground: Mask) -> Iterator[Change]:
        """If the part differs from all references in a trait."""
        part, traits = _measured(look, ground)
        apart = np.abs(traits - self.traits).min(axis=0) / self.margins
        if apart.max() > 1:
            worst = int(apart.argmax())
            more = bool(traits[worst] > np.median(self.traits[:, worst]))
            names = ["is larger", "is lighter"] if more else ["is smaller", "is darker"]
            how = names[worst] if worst < len(names) else "has another colour"
            words = f"the part as a whole {how} than in any reference"
            yield Change(part, float(apart.max()), words)

    def knowing(self, looks: Sequence[Look], ground: Mask) -> "Body":
        """With further examples, which do not widen the margins."""
        more = [_measured(look, ground)[1] for look in looks]
        return self._replace(traits=np.array([*self.traits, *more]))


def body_of(looks: Sequence[Look], ground: Mask) -> Body:
    """Of two or more references. The less they agree on a trait, the wider its margin."""
    traits = np.array([_measured(look, ground)[1] for look in looks])
    least = np.take(_LEAST, range(traits.shape[1]), mode="clip")
    spread = _DEVIATIONS * (1 + _FEW / len(looks)) * traits.std(axis=0, ddof=1)
    return Body(traits, np.maximum(spread, least))


def new_shade(look: Look, references: Sequence[Look]) -> Iterator[Change]:
    """If a rendered page's flat areas have a colour that no reference has in that place.

    The level is the percentage of the page, so a whole page scores more than a band of it.
    """
    ours = look.colours.astype(np.float32)
    theirs = np.array([one.colours for one in references], np.float32)
    apart = np.abs(theirs - ours)[:, :-2]
    apart[:, 1:] /= 2
    flat = np.maximum(ours[-2:].max(axis=0), theirs[:, -2:].max(axis=(0, 1))) < _FLAT
    shaded = flat & (apart.max(axis=1).min(axis=0) > _SHADE)
    if (share := float(shaded.mean())) >= _LEAST_SHADED:
        yield Change(shaded, 100 * share, "its background has a colour that no reference has")


def on_part(colours: Array) -> Floats:
    """From the usual colours of a `Look`: 1 on the part and 0 on the ground, for each token."""
    from skimage.morphology import convex_hull_image

    part = _outlined(colours, _OF_OTSU)
    whole = part[_rim(part.shape)].mean() > _MOST_ON_RIM or not part.any()
    part = np.ones_like(part) if whole else convex_hull_image(_large_pieces(part))
    return blurred(block_maxima(part, 2).astype(np.float32), _SOFTNESS)


def _measured(look: Look, ground: Mask) -> tuple[Mask, Floats]:
    """The part's cells and its traits. Without a ground, the part is the whole picture."""
    part = np.ones(look.colours.shape[1:], bool)
    if ground.any() and (found := _outlined(look.colours, 1)).any():
        part = ndimage.binary_fill_holes(_large_pieces(found))
    brightness, *hues = look.colours[:-2, part].mean(axis=1, dtype=float)
    brightness = abs(brightness) + _BLACK
    return part, np.array([*np.log([part.mean() ** 0.5, brightness]), *np.divide(hues, brightness)])


def _outlined(colours: Array, share: float) -> Mask:
    from skimage.filters import threshold_otsu

    planes = colours[:-2].astype(np.float32)
    ground = np.median(planes[:, _rim(planes.shape[1:])], axis=1)
    apart = np.linalg.norm(planes - ground[:, None, None], axis=0)
    return np.asarray(ndimage.binary_opening(apart > share * threshold_otsu(apart)))


def _large_pieces(part: Mask) -> Mask:
    labels = ndimage.label(part)[0]
    areas = np.bincount(labels[part])
    return np.asarray((areas >= _LEAST_PIECE * areas.max())[labels])


def _rim(shape: tuple[int, ...]) -> Mask:
    rim = np.ones(shape, bool)
    rim[_RIM:-_RIM, _RIM:-_RIM] = False
    return rim
