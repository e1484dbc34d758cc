"""The run's scores beside the references' and the threshold, as positions on a log axis."""

import math
from collections.abc import Sequence
from typing import Any

from embnorm_cli.jobs.record import Record
from embnorm_cli.reports.review.run import Run
from embnorm_cli.support.text import number

_LEFT, _RIGHT, _MOST_DOTS = 78, 350, 1500


def score_plot(records: Sequence[Record], run: Run) -> dict[str, Any] | None:
    """What the template draws; None if there is no score."""
    scored = [record for record in records if record.get("score") is not None]
    scored = scored[:: 1 + len(scored) // _MOST_DOTS]
    values = [*(record["score"] for record in scored), *run.references, run.threshold or 0]
    if not scored or not (values := [value for value in values if value > 0]):
        return None
    low, high = (
        math.log10(max(min(values), 1e-6 * max(values))) - 0.1,
        math.log10(max(values)) + 0.1,
    )

    def x(value: float) -> float:
        share = (math.log10(value) - low) / (high - low) if value > 0 else 0
        return round(_LEFT + max(share, 0) * (_RIGHT - _LEFT), 1)

    def dots(scores: Sequence[float]) -> list[tuple[float, int]]:
        """Scattered a little, so that equal scores do not hide each other."""
        return [(x(score), i * 5 % 13 - 6) for i, score in enumerate(scores)]

    steps = (1, 2, 5) if high - low < 2.5 else (1,)
    ticks = [s * 10.0**e for e in range(math.floor(low), math.ceil(high)) for s in steps]
    return {
        "failed": dots([record["score"] for record in scored if record["status"] == "anomalous"]),
        "others": dots([record["score"] for record in scored if record["status"] != "anomalous"]),
        "references": dots(run.references),
        "threshold": run.threshold and x(run.threshold),
        "ticks": [(x(tick), number(tick, 2)) for tick in ticks if low <= math.log10(tick) <= high],
    }
