"""A model: the bank of references, its threshold and what the fit found; and a heatmap by it."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.image.views.canvas import as_colour
from embnorm_cli.network.tokens import Network, network
from embnorm_cli.network.weights import weights_file
from embnorm_cli.parts.body import Body, Change, new_shade
from embnorm_cli.parts.distances import Maps, distances, nearest
from embnorm_cli.parts.looks import LAYERS, Look, TokenAxes, colours_of, tokens_of
from embnorm_cli.parts.recipe import Recipe
from embnorm_cli.parts.stage import Stage, Staged
from embnorm_cli.parts.tolerance import fused
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.arrays import Array, Floats, in_8_bits
from embnorm_cli.support.machine import Resources, usable_cores, workers

# Colours are stored in 16 bits, and another processor may round them otherwise.
_SAME = 2e-3
# A JPEG whose steps are so many times the references' has artefacts that they lack.
_COARSER = 1.3


class Member(NamedTuple):
    """A reference in the bank. `picture` is its copy as a JPEG, to show to a person."""

    name: str
    look: Look
    picture: bytes

    def shown(self) -> Array:
        """The picture as 8-bit RGB."""
        return np.asarray(Image.open(io.BytesIO(self.picture), formats=["JPEG"]).convert("RGB"))


@dataclass(frozen=True, eq=False)
class Bank:
    """All that a score depends on.

    votes : a distance is the mean over so many nearest members.
    examples : so many members, the last ones, are known to be clean and count on their own.
    body : the part's usual colour and size. Rendered images and models before 2.0.0 have none.
    """

    stage: Stage
    axes: TokenAxes
    members: Sequence[Member]
    tolerances: Maps
    votes: int = 1
    examples: int = 0
    body: Body | None = None

    @property
    def recipe(self) -> Recipe:
        return self.stage.recipe

    def look(self, pixels: Floats, network: Network) -> Look:
        """What is compared of a prepared copy."""
        return Look(self.axes.apply(tokens_of(pixels, network)), colours_of(pixels))

    def distances(self, look: Look, threads: int = 1) -> Maps:
        """To each member: (members, rows, columns) for each measure."""
        looks = [member.look for member in self.members]
        size = -(-len(looks) // threads)
        shares = [looks[start : start + size] for start in range(0, len(looks), size)]
        to = partial(distances, look, step=self.axes.step, measures=self.recipe.measures)
        with workers(threads) as each:
            found = [there for there, _ in each(to, shares)]
        return [np.concatenate(maps) for maps in zip(*found, strict=True)]

    def scores(self, look: Look) -> Floats:
        """The score on the fine grid."""
        return self.fused(self.distances(look))

    def fused(self, to_members: Maps) -> Floats:
        """The same, from the `distances`."""
        return fused(self.nearest(to_members), self.tolerances, self.recipe)

    def nearest(self, to_members: Maps) -> Maps:
        """From the `distances`, one for each place and measure."""
        measures, count = self.recipe.measures, len(self.members) - self.examples
        usual = nearest([one[:count] for one in to_members], measures, self.votes)
        if not self.examples:
            return usual
        # An example counts in full where it halves a distance, and not at all where it takes off
        # under a quarter. Otherwise chance likeness to it would lower every image's score.
        own = nearest([one[count:] for one in to_members], measures)
        return [
            np.minimum(u, np.maximum(e, 2 * e - u / 2)) for u, e in zip(usual, own, strict=True)
        ]

    def knowing(self, examples: Sequence[Member]) -> "Bank":
        """With further examples of normal, which change no tolerance."""
        body, ground = self.body, self.stage.ground
        if body and ground is not None:
            body = body.knowing([one.look for one in examples], ground)
        members, count = [*self.members, *examples], self.examples + len(examples)
        return replace(self, members=members, examples=count, body=body)

    def changes(self, look: Look) -> Iterator[Change]:
        """Those of the whole part, or of a page's background."""
        if self.body and self.stage.ground is not None:
            yield from self.body.changes(look, self.stage.ground)
        if self.stage.drawn and self.stage.flats is None:
            yield from new_shade(look, [member.look for member in self.members])


def picture_of(pixels: Floats) -> bytes:
    """A prepared copy as a JPEG."""
    file = io.BytesIO()
    shown = in_8_bits(as_colour(pixels))
    Image.fromarray(shown).save(file, "JPEG", quality=75)
    return file.getvalue()


class Findings(NamedTuple):
    """What the fit found, for a person.

    rate : the false-alarm rate that the threshold keeps on images like those that were used;
        None with a single one.
    scores : of those images, each as if it were new; rising, and thinned if there are many.
    weakest_spot : the width in pixels of the smallest planted faint spot that is caught, if any.
    weakest_blot : where none is, the same for a strong one.
    added : how many of the images were marked false.
    jpeg_step : the coarsest among the references, or None if the model does not say.
    """

    images: int
    copies: int
    set_aside: list[str]
    rate: float | None
    scores: list[float]
    weakest_spot: int | None
    weakest_blot: int | None = None
    added: int = 0
    jpeg_step: float | None = None


class Comparison(NamedTuple):
    """One scene against a bank. `distances` are to each of its members."""

    staged: Staged
    look: Look
    distances: Maps
    heatmap: Floats


@dataclass(frozen=True, eq=False)
class Model:
    """What `fit` learns.

    reading : the options with which the references were read, and with which images must be.
    one_size : whether all references had the canvas's shape; types : of their pixels.
    """

    bank: Bank
    reading: Settings
    threshold: float
    one_size: bool
    types: list[str]
    findings: Findings

    @property
    def clean_scores(self) -> list[float]:
        """Each reference's, as if it were new. Those that are all one page do not differ."""
        page, scores = self.bank.stage.page, self.findings.scores
        return [0] * len(scores) if page and page.only else scores

    def compare(self, scene: Scene, resources: Resources, gate: float | None = None) -> Comparison:
        """Score a prepared scene. `gate` is the user's threshold, if that is not the model's."""
        bank = self.bank
        network = load_network(bank.recipe, resources)
        threads = usable_cores(resources.threads)
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"), workers(threads) as each:
            staged = bank.stage.prepare(scene, each)
            look = bank.look(staged.pixels, network)
            distances = bank.distances(look, threads)
            grid = bank.fused(distances)
        if not np.isfinite(grid).all():
            raise InputError(
                "the model gives it a score that is not a number, so the model is damaged",
                "Restore it, or run `embnorm fit` again.",
            )
        for doubt in (*self._doubts(scene, look, staged), *staged.warnings):
            resources.monitor.warn(doubt)
        whole = np.zeros_like(grid)
        for change in bank.changes(look):
            whole[change.where] = change.level * self.threshold
            resources.monitor.warn(f"{change.words}.")
        heatmap = bank.stage.heatmap(grid, staged, max(gate or 0, self.threshold), whole)
        step = self.findings.jpeg_step
        coarser = step is not None and scene.jpeg_step > _COARSER * step
        if coarser and np.nanmax(heatmap, initial=0) > (gate or self.threshold):
            resources.monitor.warn(
                "it is a JPEG that is more compressed than the references, which alone can make "
                "it fail. Fit on images that were saved in the same way."
            )
        return Comparison(staged, look, distances, heatmap)

    def _doubts(self, scene: Scene, look: Look, staged: Staged) -> Iterator[str]:
        if self.one_size and scene.shape != self.bank.stage.canvas.shape and not staged.relaid:
            yield other_size(scene, self.bank.stage, "the references")
        if scene.pixels.dtype.name not in self.types:
            yield (
                f"its pixels are {scene.pixels.dtype.name} and the references' are "
                f"{self.types[0]}. Check that both are on one scale."
            )
        own = look.colours.astype(np.float32)
        same = [m.name for m in self.bank.members if np.abs(m.look.colours - own).max() < _SAME]
        # Of a renderer that repeats itself, every clean picture is a reference.
        if len(same) == 1 and not staged.relaid:
            yield f"it is the reference {same[0]} itself, so passing proves nothing."


def other_size(scene: Scene, stage: Stage, others: str) -> str:
    """The warning for a scene that has not the usual size."""
    (height, width), (rows, columns) = scene.shape, stage.canvas.shape
    return (
        f"it is {width}x{height} and {others} are {columns}x{rows}, "
        "so it was judged as if scaled to their size."
    )


def load_network(recipe: Recipe, resources: Resources) -> Network:
    """The network of the recipe."""
    weights = weights_file(resources.weights, resources.monitor)
    return network(weights, LAYERS, usable_cores(resources.threads), recipe.integers)
