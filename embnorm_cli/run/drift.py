"""Notice that a value of a live run, such as its passing scores, moves towards its limit."""

from collections import deque
from statistics import median, quantiles

from embnorm_cli.reports.record import Record
from embnorm_cli.support.text import number

WINDOW = 20
_START = 100


class Drift:
    """Follows the passing scores in constant memory. A subject's subclass follows another value.

    first : up to `_START` of the run's first values, which are no longer recent.
    """

    def __init__(self) -> None:
        self.first: list[float] = []
        self._recent: deque[float] = deque(maxlen=WINDOW)
        self._seen = False

    def warning(self, record: Record) -> str | None:
        """Take one more verdict. Scores above the threshold are flawed parts, and no drift."""
        score, threshold = record["score"], record["threshold"]
        if not (score <= threshold and (moved := self.add(score, threshold))):
            return None
        return (
            f"passing scores are drifting towards the threshold of {number(threshold)}: their "
            f"median was {number(moved[0])} at first, and is {number(moved[1])} over the last "
            f"{WINDOW}. Check the light, the focus and the parts, or add recent good images to "
            "the references."
        )

    def drifts(self, start: float, now: float, limit: float) -> bool:
        """Scores do once their median is halfway from where it started to the threshold."""
        # Under a tight threshold, halfway is within the scatter of a steady line.
        high = quantiles(self.first, n=20, method="inclusive")[-1]
        return now > max((start + limit) / 2, high)

    def add(self, value: float, limit: float) -> tuple[float, float] | None:
        """The median of the run's start and the recent one, when they first show a drift."""
        if len(self._recent) == WINDOW and len(self.first) < _START:
            self.first.append(self._recent[0])
        self._recent.append(value)
        if self._seen or len(self.first) < WINDOW:
            return None
        start, now = median(self.first), median(self._recent)
        self._seen = self.drifts(start, now, limit)
        return (start, now) if self._seen else None
