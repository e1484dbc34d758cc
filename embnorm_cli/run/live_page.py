"""Keep the review page of a live run up to date, in a thread, so that no answer waits for it."""

import math
import secrets
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue

from embnorm_cli.errors import explain_error
from embnorm_cli.files.atomic import is_stream, write_files
from embnorm_cli.reports.record import Outcome, Run
from embnorm_cli.reports.review.findings import within_budget
from embnorm_cli.reports.review.page import write_page
from embnorm_cli.reports.tables import ranked
from embnorm_cli.reports.wording import state, worst_first
from embnorm_cli.run.job import Early
from embnorm_cli.run.workers import SWITCH_SECONDS
from embnorm_cli.support.monitor import Monitor

# The page lists so many images: the latest rejects, which get this share of its bytes however
# weak they are, and then the worst. So many more may gather before they are cut down.
_LISTED, _LATEST, _SHARE, _SLACK = 1000, 20, 0.25, 100
# In seconds: the least pause after a write, and how long images that pass may go unlisted.
_PAUSE, _UNHURRIED = 1, 60
# The pause is also so many times what the write took, which leaves the processor to the line.
_RESTING = 5


class LivePage:
    """Its memory does not grow with the number of images. `contacts` is how many to rank."""

    def __init__(self, path: Path, run: Run, contacts: int, monitor: Monitor) -> None:
        self._path, self._run, self._contacts, self._monitor = path, run, contacts, monitor
        self._arrivals: SimpleQueue[Outcome | None] = SimpleQueue()
        self._latest: list[Outcome] = []
        self._others: list[Outcome] = []
        self._counts: Counter[str] = Counter()
        self._failing, run.live = False, secrets.token_hex(8)
        sys.setswitchinterval(SWITCH_SECONDS)
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def add(self, outcome: Outcome) -> None:
        """It returns at once."""
        self._arrivals.put(outcome)

    def close(self) -> tuple[list[Outcome], Counter[str]]:
        """Stop. Returns what the last page is to list, and how many of each state it leaves out."""
        self._arrivals.put(None)
        self._thread.join()
        return self._listed()

    def _follow(self) -> None:
        due, rested = math.inf, 0.0
        while True:
            with suppress(Empty):
                timeout = min(max(due - time.monotonic(), 0), _UNHURRIED)
                if (outcome := self._arrivals.get(timeout=timeout)) is None:
                    return
                self._take(outcome)
                # Without a gate, any image may hold the finding.
                passes = self._run.gate and outcome.record["status"] == "ok"
                due = min(due, rested + _UNHURRIED if passes and rested else rested)
            if (started := time.monotonic()) >= due and self._arrivals.qsize() < _SLACK:
                self._write()
                rested = time.monotonic() + max(_PAUSE, _RESTING * (time.monotonic() - started))
                due = rested if self._failing else math.inf

    def _take(self, outcome: Outcome) -> None:
        record = outcome.record
        if isinstance(outcome, Early) and outcome.later:
            if isinstance(made := outcome.later(), str):
                warnings = [*record["warnings"], f"this page has no picture of it: {made}"]
                outcome = Outcome(record | {"warnings": warnings})
            else:
                outcome = Outcome(record, preview=made)
        self._counts[state(record)] += 1
        (self._latest if record["status"] == "anomalous" else self._others).append(outcome)
        if len(self._latest) > _LATEST:
            self._others.append(self._latest.pop(0))
        if self._counts.total() % _SLACK == 0:
            self._cut_down()

    def _cut_down(self) -> None:
        worst = sorted(self._others, key=lambda outcome: worst_first(outcome.record))
        self._others = within_budget(worst[: _LISTED - len(self._latest)], pages=1 - _SHARE)

    def _listed(self) -> tuple[list[Outcome], Counter[str]]:
        self._cut_down()
        listed = [*within_budget(self._latest, pages=_SHARE), *self._others]
        return listed, self._counts - Counter(state(one.record) for one in listed)

    def _write(self) -> None:
        if is_stream(self._path):  # It would get one page after another.
            return
        try:
            listed, unlisted = self._listed()
            contacts = ranked((one.record for one in listed), self._contacts)
            run = replace(self._run, unlisted=unlisted, contacts=contacts)
            write_files({self._path: partial(write_page, outcomes=listed, run=run)})
            if self._failing:
                self._monitor.note(f"{self._path} is up to date again.")
            self._failing = False
        except Exception as error:
            if not self._failing:
                self._monitor.warn(f"{explain_error(error)} The run goes on, and keeps trying.")
            self._failing = True
