"""Choose the scorer from the options: the one place that asks what an image is compared with."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from embnorm_cli.errors import InputError
from embnorm_cli.image.scorer import Alone
from embnorm_cli.options import Given
from embnorm_cli.run.job import Job, Request
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import Settings
from embnorm_cli.subjects import provided
from embnorm_cli.support.monitor import Monitor

if TYPE_CHECKING:
    from embnorm_cli.support.arrays import Mask


class Asked(NamedTuple):
    """The options that bear on the choice.

    ignore : the pixels that --ignore marks.
    rate : if given, --reference also gives a threshold, for this false-alarm rate.
    """

    given: Given
    request: Request
    monitor: Monitor
    ignore: "Mask | None" = None
    profile: Path | None = None
    references: Sequence[Path] = ()
    recursive: bool = False
    rate: float | None = None

    @property
    def settings(self) -> Settings:
        return Settings().updated(self.given.settings)


def choose(asked: Asked) -> Scorer:
    """A subject's, if one of the flags calls for it. Else that of --profile, or the image alone."""
    scorer: Scorer
    if own := provided("scorer", *asked.given.flags):
        scorer = own(asked)
    elif asked.profile:
        from embnorm_cli.run.profile import read_profile

        try:
            stored = read_profile(asked.profile, asked.request.max_megapixels)
            # Only `evaluate` offers a quantile in place of a stored threshold.
            base = (
                replace(stored.settings, threshold=None)
                if asked.rate and asked.settings.quantile
                else stored.settings
            )
            scorer = stored.with_options(base.updated(asked.given.settings), asked.ignore)
        except InputError as error:
            raise error.about(asked.profile) from None
    else:
        scorer = Alone(asked.settings, asked.ignore)
    if asked.request.weights and not (scorer.needs_weights or "--marks" in asked.given.flags):
        cause = "--weights does not apply, as nothing here runs the network"
        raise InputError(cause, "Drop it.", option="--weights")
    return scorer


def after_first_pass(jobs: Sequence[Job], asked: Asked, shown: int | None) -> Sequence[Job]:
    """The jobs, once all is done that must precede any score.

    shown : how many other images each is to have for showing; None is all.
    """
    first_pass = provided("first pass", *asked.given.flags)
    return first_pass(jobs, shown, asked.monitor) if first_pass and jobs else jobs


def with_weights(asked: Asked, needed: bool) -> Request:
    """The request. If the network's weights are needed, they are fetched now, not by a worker."""
    if not needed:
        return asked.request
    from embnorm_cli.network.weights import weights_file

    return replace(asked.request, weights=weights_file(asked.request.weights, asked.monitor))
