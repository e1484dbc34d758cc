"""Notice that a line's light or its passing scores move towards their limit."""

import math
from collections import deque
from collections.abc import Iterator
from statistics import median, quantiles

from embnorm_cli.reports.record import Record
from embnorm_cli.subjects import provided
from embnorm_cli.support.text import number

WINDOW = 20
_START = 100


class _Series:
    """The latest values of a run, and up to `_START` of its first, which are no longer recent."""

    def __init__(self) -> None:
        self.first: list[float] = []
        self.recent: deque[float] = deque(maxlen=WINDOW)

    def add(self, value: float) -> bool:
        """Whether there are now enough values to compare the two."""
        if len(self.recent) == WINDOW and len(self.first) < _START:
            self.first.append(self.recent[0])
        self.recent.append(value)
        return len(self.first) >= WINDOW


class Drift:
    """Takes a run's values one at a time, in constant memory.

    Each `of_` method returns the median of the run's start and the recent one when it first
    sees a drift, and None before and after.
    """

    def __init__(self) -> None:
        self._light: _Series | None = _Series()
        self._scores: _Series | None = _Series()

    def warnings(self, record: Record) -> Iterator[str]:
        """Take the record of one more verdict."""
        if most_light := provided("light", *record):
            most = most_light(record["settings"]["preset"])
            if moved := self.of_light(record["alignment"]["light"], most):
                yield (
                    f"the light is drifting: the last {WINDOW} images have {moved[1]:.0%} of the "
                    f"references' light, and the first had {moved[0]:.0%}. Only {1 / most:.0%} to "
                    f"{most:.0%} is corrected. Check the lamp and the exposure."
                )
        if moved := self.of_scores(record["score"], record["threshold"]):
            yield (
                f"passing scores are drifting towards the threshold of "
                f"{number(record['threshold'])}: their median was {number(moved[0])} at first, and "
                f"is {number(moved[1])} over the last {WINDOW}. Check the light, the focus and the "
                "parts, or add recent good images to the references."
            )

    def of_light(self, light: float, most: float) -> tuple[float, float] | None:
        """`light` is 1 for the references, and is corrected up to the factor `most` either way.

        It drifts once it uses half of that range, and has moved by a quarter of it.
        """
        if not (self._light and self._light.add(light)):
            return None
        start, now, reach = median(self._light.first), median(self._light.recent), math.log(most)
        if min(start, now) <= 0:
            return None
        used, at_first = abs(math.log(now)), abs(math.log(start))
        if used < max(reach / 2, at_first) or abs(math.log(now / start)) < reach / 4:
            return None
        self._light = None
        return start, now

    def of_scores(self, score: float, threshold: float) -> tuple[float, float] | None:
        """Scores above `threshold` do not count: flawed parts are no drift.

        The others drift once their median is halfway from where it started to the threshold.
        """
        if not (self._scores and score <= threshold and self._scores.add(score)):
            return None
        start, now = median(self._scores.first), median(self._scores.recent)
        # Under a tight threshold, halfway is within the scatter of a steady line.
        high = quantiles(self._scores.first, n=20, method="inclusive")[-1]
        if now <= max((start + threshold) / 2, high):
            return None
        self._scores = None
        return start, now
