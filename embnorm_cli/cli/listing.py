"""The one list of a run's contacts, and what the terminal says of it."""

import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from embnorm_cli.cli.console import Console
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.reports.contacts import ranked
from embnorm_cli.reports.wording import title
from embnorm_cli.stored.marks import Marks
from embnorm_cli.support.text import plural

if TYPE_CHECKING:
    from embnorm_cli.support.arrays import Floats


@dataclass
class Listing:
    """most : how many to list; 0 if none are wanted.

    describe : gives the looks of contacts. It is set once all images are done, so that a run
        which is interrupted ends at once.
    """

    console: Console
    most: int = 0
    marks: Marks | None = None
    describe: "Callable[[Sequence[Record]], Floats] | None" = None
    _cut: bool = False

    def check(self, outcomes: Sequence[Outcome]) -> None:
        """A mark does not hold for a picture that has changed since."""
        if self.marks is None:
            return
        for record, picture in ((one.record, one.picture) for one in outcomes if one.picture):
            if count := self.marks.drop_changed(record["input"], record["part"], picture):
                self.console.warning(
                    f"{title(record)}: it has changed since the review, so {plural(count, 'mark')} "
                    "went unused. Review it again, or empty the picture column of the marks file."
                )

    def make(self, records: Collection[Record]) -> list[Record]:
        """In the order of their `rank`."""
        if not self.most:
            return []
        if self.marks is None:
            found = ranked(records, self.most + 1)
            listed = found[: self.most]
        else:
            from embnorm_cli.jobs.marking import give_marks, reranked

            if lost := give_marks(records, self.marks):
                self.console.warning(
                    f"--marks: no contact of this run lies at {plural(lost, 'marked place')}. "
                    "Run in the same folder as for the review, with the same images and options."
                )
            found = ranked(records, sys.maxsize)
            listed = reranked(found, self.most, self.describe)
        # Each image's own list ends at `most` too.
        full = any(len(record.get("contacts", ())) >= self.most for record in records)
        self._cut = full or len(found) > len(listed)
        return listed

    def tell(self, contacts: Sequence[Record], paths: Sequence[Path]) -> None:
        """How many were written, and where."""
        text, marks = plural(len(contacts), "contact"), [one.get("mark") for one in contacts]
        if self.marks is not None:
            text += f" ({marks.count('real')} real, {marks.count('false')} false)"
        end = f"is cut at {self.most}; --max-contacts lists more" if self._cut else "is whole"
        self.console.note(f"{text} -> {', '.join(map(str, paths))}; the list {end}")
