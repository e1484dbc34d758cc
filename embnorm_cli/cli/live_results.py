"""The results of a live run: print each, warn of drift, and keep what the reports need."""

from collections import Counter
from dataclasses import replace

from embnorm_cli.cli.console import FAILED, FOUND, Console
from embnorm_cli.cli.reporting import Reports
from embnorm_cli.cli.results import show
from embnorm_cli.cli.running import tell_problems
from embnorm_cli.decision.drift import WINDOW, Drift
from embnorm_cli.jobs.record import Outcome, Record, is_gated
from embnorm_cli.reports.spool import Spool
from embnorm_cli.reports.wording import counted, state, worst_first
from embnorm_cli.support.text import number

# The review page lists so many of the worst images.
_LISTED, _SLACK = 1000, 100


class LiveResults:
    """Its memory does not grow with the number of images."""

    def __init__(self, reports: Reports, console: Console, *, as_json: bool) -> None:
        self._reports, self._console, self._as_json = reports, console, as_json
        self._spool, self._drift = Spool(), Drift()
        self._worst: list[Outcome] = []
        self.counts: Counter[str] = Counter()

    def add(self, outcomes: list[Outcome], *, told: bool = False) -> None:
        """Answer at once. `told` is for an error that ends the run, and gets its line there."""
        for outcome in outcomes:
            self._keep(outcome)
        if not told:
            tell_problems(outcomes, self._console)
        for outcome in outcomes:
            show(outcome, self._console, self._as_json)
            if is_gated(outcome.record):
                self._warn_of_drift(outcome.record)

    def finish(self) -> int:
        """Write the reports, and return the exit code."""
        if self.counts and not self._reports.run.failure:
            self._console.note(counted(self.counts, gated=self._reports.audit is not None))
        self._trim()
        listed = Counter(state(outcome.record) for outcome in self._worst)
        self._reports.run.unlisted = self.counts - listed
        written = self._reports.write(self._worst, self._spool)
        self._spool.close()
        failed = self.counts["error"] or self.counts["unprocessed"] or not written
        return FAILED if failed else FOUND * ("anomalous" in self.counts)

    def _keep(self, outcome: Outcome) -> None:
        self._reports.sign([outcome])
        # The number tells the results of one file name apart.
        record: Record = outcome.record | {"number": self.counts.total() + 1}
        if self._reports.asked.any():
            self._spool.add(record)
        self.counts[state(record)] += 1
        if self._reports.asked.html:
            self._worst.append(replace(outcome, record=record))
            if record["number"] % _SLACK == 0:
                self._trim()

    def _trim(self) -> None:
        if self._worst:
            from embnorm_cli.reports.review.budget import within_budget

            ordered = sorted(self._worst, key=lambda outcome: worst_first(outcome.record))
            self._worst = within_budget(ordered[:_LISTED], pages=1)

    def _warn_of_drift(self, record: Record) -> None:
        if "alignment" in record:
            from embnorm_cli.scorers.references.recipes import RECIPES

            most = RECIPES[record["settings"]["preset"]].staging.lighting.most
            if moved := self._drift.of_light(record["alignment"]["light"], most):
                self._console.warning(
                    f"the light is drifting: the last {WINDOW} images have {moved[1]:.0%} of the "
                    f"references' light, and the first had {moved[0]:.0%}. Only {1 / most:.0%} to "
                    f"{most:.0%} is corrected. Check the lamp and the exposure."
                )
        if moved := self._drift.of_scores(record["score"], record["threshold"]):
            self._console.warning(
                f"passing scores are drifting towards the threshold of "
                f"{number(record['threshold'])}: their median was {number(moved[0])} at first, and "
                f"is {number(moved[1])} over the last {WINDOW}. Check the light, the focus and the "
                "parts, or add recent good images to the references."
            )
