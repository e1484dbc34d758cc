"""Fill the template. Everything is in the markup, so the page reads without its script too."""

import hashlib
import os
from base64 import b64encode
from collections.abc import Sequence
from datetime import datetime
from importlib.resources import files
from itertools import takewhile
from typing import Any, BinaryIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from embnorm_cli import __version__
from embnorm_cli.jobs.record import Outcome
from embnorm_cli.pictures.heat import STOPS, TICKS
from embnorm_cli.reports.contacts import ranked
from embnorm_cli.reports.review.budget import within_budget
from embnorm_cli.reports.review.plot import score_plot
from embnorm_cli.reports.review.run import Run
from embnorm_cli.reports.wording import finding, title, worst_first
from embnorm_cli.support.text import number, plural, printable

_HERE = "embnorm_cli.reports.review"
Ranks = dict[tuple[str, str | None, int, int], int]


def write_page(file: BinaryIO, outcomes: Sequence[Outcome], run: Run) -> None:
    """The page, worst image first."""
    ordered = sorted([] if run.failure else outcomes, key=lambda one: worst_first(one.record))
    records = [outcome.record for outcome in ordered]
    contacts = ranked(records, run.most_contacts)
    ranks = {(c["input"], c["part"], c["row"], c["col"]): c["rank"] for c in contacts}
    folders = zip(*(title(record).split(os.sep)[:-1] for record in records), strict=False)  # noqa: PTH206
    shared = "".join(f"{names[0]}/" for names in takewhile(lambda n: len(set(n)) == 1, folders))
    images = [_image(outcome, ranks, len(shared), run) for outcome in within_budget(ordered)]
    pivots = {outcome.preview.pivot for outcome in ordered if outcome.preview}
    statuses = [record["status"] for record in records]
    # Marks are kept under this, so that those of another run do not show here.
    identity = repr([(record["input"], record.get("score")) for record in records])
    environment = Environment(
        loader=PackageLoader(_HERE, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "base64": lambda data: b64encode(data).decode(),
        "number": number,
        "plural": plural,
        "printable": printable,
    }
    page = environment.get_template("page.html").render(
        run=run,
        images=images,
        counts={status: statuses.count(status) for status in ("anomalous", "ok", "error")},
        plot=score_plot(records, run),
        pivot=pivots.pop() if len(pivots) == 1 else None,
        ticks=TICKS,
        stops=STOPS,
        left_out=sum(image["left_out"] for image in images),
        unpictured=sum(image["status"] != "error" and not image["whole"] for image in images),
        identity=hashlib.sha256(identity.encode()).hexdigest()[:16],
        version=__version__,
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        style=files(_HERE).joinpath("page.css").read_text("utf-8"),
        script=files(_HERE).joinpath("page.js").read_text("utf-8"),
    )
    file.write(page.encode())


def _image(outcome: Outcome, ranks: Ranks, shared: int, run: Run) -> dict[str, Any]:
    record, preview = outcome.record, outcome.preview
    listed = [
        (spot, ranks.get((record["input"], record["part"], spot.row, spot.col)))
        for spot in (preview.spots if preview else ())
    ]
    # Contacts beyond the run's list are dropped, but an image always shows its strongest.
    listed = [one for n, one in enumerate(listed) if not n or one[1] or not record.get("contacts")]
    findings = [
        {"spot": spot, "rank": rank, "snippet": snippet}
        for (spot, rank), snippet in zip(listed, preview.snippets if preview else (), strict=False)
    ]
    return {
        "name": title(record),
        "input": printable(record["input"]),
        "part": record["part"] or "",
        "searched": title(record)[shared:],
        "status": record["status"],
        "label": "scored" if record["status"] == "ok" and not run.gate else record["status"],
        "text": finding(record).partition("; the mask is")[0]
        if "score" in record
        else finding(record),
        "warnings": record.get("warnings", ()),
        "shape": (record.get("height"), record.get("width")),
        "whole": preview and (preview.large or preview.small),
        "findings": findings,
        "left_out": len(listed) - len(findings),
    }
