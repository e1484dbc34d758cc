"""`compare`, on two arrays or two files."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from embnorm_cli.api.detector import Detection
from embnorm_cli.api.inputs import Where, opened, public, warning_afterwards
from embnorm_cli.errors import InputError
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Request
from embnorm_cli.scene import Scene
from embnorm_cli.screenshots.compare import against, fitting_ignore, load_picture
from embnorm_cli.screenshots.pairs import pair_of
from embnorm_cli.screenshots.scorer import THRESHOLD, Baseline
from embnorm_cli.screenshots.wording import ignored_share, which_renderer
from embnorm_cli.settings import Settings
from embnorm_cli.support.machine import Resources
from embnorm_cli.support.monitor import Monitor
from embnorm_cli.support.text import number, plural


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Detection):
    """What `compare` found: a `Detection` whose score is a distance from the baseline.

    change : "same", "tolerated" or "changed".
    edits : what moved, grew or shrank, in words.
    ignored : the share of the baseline that a mask left out, from 0 to 1.
    renderer : whether it is the `same` as the baseline's, with the evidence, as in the JSON.
    """

    change: str
    edits: list[str]
    ignored: float
    renderer: dict[str, int] | None

    def __repr__(self) -> str:
        return f"<Comparison {self}>"

    def __str__(self) -> str:
        facts = [*self.edits, f"score {number(self.score)}"]
        for first in self.regions[:1]:
            count = plural(len(self.regions), "region")
            facts.append(f"{count}, strongest at row {first.row}, col {first.col}")
        how = which_renderer(self.renderer) + ignored_share(self.ignored)
        return f"{self.change}: {'; '.join(facts)}{how}"


@public
def compare(
    image: ArrayLike | Where,
    baseline: ArrayLike | Where,
    *,
    exact: bool = False,
    ignore: ArrayLike | None = None,
) -> Comparison:
    """Compare a screenshot or a chart with its baseline, passing what only renders differently.

    Parameters
    ----------
    image, baseline : (rows, columns) or (rows, columns, channels)
        Arrays, or the paths of files. Beside a baseline NAME.png, NAME.ignore.png and the
        pictures in NAME.accepted count as they do for the command.
    exact
        Fail on any changed pixel.
    ignore : the baseline's (rows, columns)
        True where a pixel is to be left out, besides those of an ignore file.

    Raises
    ------
    InputError
        If a picture or `ignore` cannot be used.

    Examples
    --------
    >>> page = np.full((60, 80), 255, np.uint8)
    >>> compare(page, page).anomalous
    False
    """
    scorer = Baseline(Settings(threshold=THRESHOLD), exact=bool(exact))
    request = Request(streamed=False)

    def scene_of(picture: ArrayLike | Where, role: str, monitor: Monitor) -> Scene:
        if isinstance(picture, str | os.PathLike):
            return load_picture(Path(picture), scorer, request, monitor)
        try:
            with opened(picture, scorer, monitor) as scene:
                return scene
        except InputError as error:
            raise error.about(role) from None

    with warning_afterwards() as monitor:
        scene = scene_of(image, "image", monitor)
        if isinstance(baseline, str | os.PathLike):
            ready = against(pair_of(Input(Path()), Path(baseline)), scorer, request, monitor)
        else:
            before = scene_of(baseline, "baseline", monitor)
            ready = replace(scorer, pictures={"baseline": lambda: before})
        if ignore is not None:
            if np.ndim(ignore) != 2:
                raise InputError("ignore must be an array of (rows, columns)", "Pass such a mask.")
            before = next(iter(ready.pictures.values()))()
            mask = fitting_ignore(np.asarray(ignore, bool), before, "ignore")
            if ready.ignore is not None:  # Two masks may together leave nothing.
                mask = fitting_ignore(mask | ready.ignore, before, "ignore")
            ready = replace(ready, ignore=mask)
        found = ready.detect(scene, Resources(monitor=monitor))
    return Comparison._of(found, scorer, scene)
