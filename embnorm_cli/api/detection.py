"""What `detect` returns: the arrays, and ways to look at them in a notebook."""

import io
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.findings import detection
from embnorm_cli.image.judging import require_any_content, require_passable
from embnorm_cli.image.scorer import Alone
from embnorm_cli.scene import Scene
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import MAX_CONTACTS
from embnorm_cli.subjects import provided
from embnorm_cli.support.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from embnorm_cli.cells.traces import Traces

_INLINE_SIDE = 1200


class _Origin(NamedTuple):
    scorer: Scorer
    scene: Scene
    overlay: Array | None = None


@dataclass(frozen=True, eq=False)
class Detection(detection.Decided):
    """What `detect` found. The arrays have the image's height and width.

    heatmap : float32; NaN where a pixel was left out.
    mask : True where the heatmap is strictly above `threshold`. With `quantile="auto"`, only where
        that is part of what stands out.
    labels : 1 in the first of `regions`, 2 in the second and so on; 0 elsewhere.
    regions : the parts of the mask, strongest first. `pandas.DataFrame` takes the list.
    findings : for each of the first regions, which stand out or fail a gate, its number on the
        overlay. Regions that lie close together share the number of the strongest.
    score : the heatmap's maximum.
    settings : as in the command's JSON.
    traces : of a movie, the regions' traces; otherwise None.
    anomalous : the verdict under a model, a profile or a threshold; otherwise None.
    """

    traces: "Traces | None" = field(default=None, repr=False)
    _origin: _Origin | None = field(default=None, repr=False)
    _verdict: bool | InputError | None = field(default=None, repr=False)

    @property
    def anomalous(self) -> bool | None:
        """Whether the image fails. Raises `InputError` if it holds nothing to judge."""
        if isinstance(self._verdict, InputError):
            raise self._verdict
        return self._verdict

    @cached_property
    def contacts(self) -> list[dict[str, Any]]:
        """The heatmap's peaks, as in the command's JSON. `pandas.DataFrame` takes the list."""
        from embnorm_cli.findings.contacts import contacts_of

        scorer, scene, _ = self._made_from()
        gate = scorer.settings.threshold
        return contacts_of(scene, self.heatmap, most=MAX_CONTACTS, above=gate)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the overlay on `ax` or in a new figure."""
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots()[1]
        height, width = self.heatmap.shape
        ax.imshow(self._overlay(), extent=(-0.5, width - 0.5, height - 0.5, -0.5))
        ax.set_title(f"score {self.score:.4g}, mask above {self.threshold:.4g}")
        return ax

    def _repr_png_(self) -> bytes:
        from PIL import Image

        picture, file = Image.fromarray(self._overlay()), io.BytesIO()
        picture.thumbnail((_INLINE_SIDE, _INLINE_SIDE))
        picture.save(file, "PNG")
        return file.getvalue()

    def _overlay(self) -> Array:
        scorer, scene, drawn = self._made_from()
        return scorer.overlay(scene, self) if drawn is None else drawn

    def _made_from(self) -> _Origin:
        """One that was made by hand shows its heat."""
        heat = Scene(self.heatmap[..., None], self.heatmap == self.heatmap)
        return self._origin or _Origin(Alone(), heat)


def detection_of(found: detection.Detection, scorer: Scorer, scene: Scene) -> Detection:
    """It keeps no open file, so that it can be pickled. So what needs a movie is made now."""
    traces_of = provided("traces", scene.sort)
    traces = traces_of and traces_of(scene, found)
    drawn = scorer.overlay(scene, found) if scene.movie else None
    origin = _Origin(scorer, replace(scene, movie=None), drawn)
    public = {one.name: getattr(found, one.name) for one in fields(detection.Decided)}
    verdict = _verdict(found, scorer, scene)
    return Detection(**public, traces=traces, _origin=origin, _verdict=verdict)


def _verdict(found: detection.Detection, scorer: Scorer, scene: Scene) -> bool | InputError | None:
    """Or why there can be none. Unlike the command, a bare threshold still gives the heatmap."""
    if scorer.settings.threshold is None:
        return None
    if isinstance(scorer, Alone) and not (scorer.judges or found.anomalous):
        try:
            require_any_content(scene)
            require_passable(scene, scorer.settings, scorer.ignore, None)
        except InputError as error:
            return error.with_traceback(None)
    return found.anomalous
