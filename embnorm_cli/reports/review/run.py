"""What the page says of the run as a whole."""

from collections import Counter
from dataclasses import dataclass, field

from embnorm_cli.jobs.record import Record


@dataclass
class Run:
    """Filled in as the run goes, so that a run which fails early still tells what it can.

    gate : where the threshold comes from, or None without one.
    references : the scores of the clean images that set it.
    contacts : the run's list, in the order of their `rank`.
    min_flaw : the area under which a finding passes.
    unlisted : how many images of each state a long live run leaves off the page.
    failure : why the run did not start.
    accepting : whether a mark of `false` lets a change into the baselines, and so reads Accept.
    """

    command: str
    gate: str | None = None
    threshold: float | None = None
    references: list[float] = field(default_factory=list)
    passed_over: dict[str, list[str]] = field(default_factory=dict)
    contacts: list[Record] = field(default_factory=list)
    failure: str | None = None
    accepting: bool = False
    min_flaw: int | None = None
    unlisted: Counter[str] = field(default_factory=Counter)
