"""`embnorm explain --together`: one image against the others of its batch."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from embnorm_cli.cli.console import Console
from embnorm_cli.cli.options import Running
from embnorm_cli.cli.together import compare_jobs
from embnorm_cli.errors import InputError
from embnorm_cli.jobs.discover import Input
from embnorm_cli.jobs.explain import Answer, Explainer
from embnorm_cli.jobs.job import Job, Request
from embnorm_cli.jobs.scenes import open_parts
from embnorm_cli.presets.preset import QUANTILE
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.explain.evidence import Question
from embnorm_cli.scorers.alone.explain.gather import require_scored
from embnorm_cli.scorers.references.bank import Bank, Member, picture_of
from embnorm_cli.scorers.references.match_figure import match_figure
from embnorm_cli.scorers.references.matches import (
    match_conclusion,
    match_fields,
    matches_at,
    place_on_copy,
)
from embnorm_cli.scorers.references.model import Comparison
from embnorm_cli.scorers.together.ranking import NAME
from embnorm_cli.scorers.together.sharing import nearest_places, sharers
from embnorm_cli.support.monitor import SILENT, Monitor
from embnorm_cli.support.text import plural

_CANDIDATES, _NAMED = 12, 5


def among(image: Input, batch: Sequence[Input], running: Running, console: Console) -> Explainer:
    """What explains `image` against the files of `batch`."""
    inputs = [image, *(one for one in batch if one.path.resolve() != image.path.resolve())]

    def explain(request: Request, scene: Scene, question: Question, monitor: Monitor) -> Answer:
        jobs = [Job(one, request) for one in inputs]
        (stage, axes), keys, looks, found, errors = compare_jobs(jobs, running, console)
        assert axes
        if (0, "") not in keys:
            raise InputError(errors.get((0, ""), "it is not one still image. Name one."))
        own, staged = keys.index((0, "")), stage.prepare(scene)
        heatmap = stage.heatmap(found.scores(own), scene, staged)
        point = question.at or divmod(int(np.nanargmax(heatmap)), scene.shape[1])
        require_scored(~np.isnan(heatmap), point)
        others = [i for i in range(len(keys)) if i != own]
        names = {i: f"{inputs[keys[i][0]].path}{keys[i][1] and f' [{keys[i][1]}]'}" for i in others}
        bank, comparison = (
            Bank(stage, axes, [], found.tolerances[own]),
            Comparison(staged, looks[own], [], heatmap),
        )
        place = place_on_copy(point, comparison, bank)
        apart = nearest_places(looks[own], place, [looks[i] for i in others], axes.step)

        def member(i: int) -> Member:
            with open_parts(jobs[keys[i][0]], SILENT) as (parts, _):
                theirs = next(part for part in parts if part.name == keys[i][1]).load()
            return Member(names[i], looks[i], picture_of(stage.prepare(theirs).pixels))

        nearest = np.argsort(apart, kind="stable")[:_CANDIDATES]
        bank = replace(bank, members=[member(others[n]) for n in nearest])
        comparison = comparison._replace(distances=bank.distances(looks[own]))
        matches = matches_at(point, comparison, bank, found.own[own])
        shared = [names[others[n]] for n in sharers(apart)]
        fields = match_fields(matches, bank) | {"threshold": None, "shared_with": shared}
        fields["settings"] = request.settings.describe_without_graph(NAME, QUANTILE)
        listed = f": {', '.join(shared[:_NAMED])}" if shared else ""
        count = plural(len(shared), "other image")
        line = f"{match_conclusion(matches, None)}; shared with {count}{listed}"
        return (
            fields,
            line,
            partial(match_figure, scene=scene, comparison=comparison, matches=matches),
        )

    return explain
