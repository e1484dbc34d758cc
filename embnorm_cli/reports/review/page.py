"""Fill the template. Everything is in the markup, so the page reads without its script too."""

import hashlib
import os
from base64 import b64encode
from collections.abc import Sequence
from datetime import datetime
from importlib.resources import files
from itertools import takewhile, zip_longest
from typing import Any, BinaryIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from embnorm_cli import __version__
from embnorm_cli.jobs.record import Outcome, Record
from embnorm_cli.pictures.heat import STOPS, TICKS
from embnorm_cli.reports.review.budget import within_budget
from embnorm_cli.reports.review.changes import change_text, failures_first, markable
from embnorm_cli.reports.review.plot import score_plot
from embnorm_cli.reports.review.run import Run
from embnorm_cli.reports.wording import finding, tally, title
from embnorm_cli.support.text import number, plural, printable

_HERE = "embnorm_cli.reports.review"
Ranks = dict[tuple[str, str | None, int, int, float], int]


def write_page(file: BinaryIO, outcomes: Sequence[Outcome], run: Run) -> None:
    """The page, worst image first."""
    outcomes = [] if run.failure else [markable(outcome) for outcome in outcomes]
    ordered = sorted(outcomes, key=lambda one: failures_first(one.record))
    records = [outcome.record for outcome in ordered]
    contacts = run.contacts
    ranks = {(c["input"], c["part"], c["row"], c["col"], c["score"]): c["rank"] for c in contacts}
    folders = zip(*(title(record).split(os.sep)[:-1] for record in records), strict=False)  # noqa: PTH206
    shared = "".join(f"{names[0]}/" for names in takewhile(lambda n: len(set(n)) == 1, folders))
    images = [_image(outcome, ranks, len(shared), run) for outcome in within_budget(ordered)]
    pivots = {outcome.preview.pivot for outcome in ordered if outcome.preview}
    statuses = [record["status"] for record in records]
    # Marks are kept under this, so that those of another run do not show here.
    identity = repr([(record["input"], record.get("score")) for record in records])
    # A new page has no score, and an Accept of it must not hold for another picture.
    changes = [one.preview for one in ordered if one.preview and one.preview.boxes]
    identity += "".join(
        hashlib.sha256(snippet.layers.image).hexdigest() for p in changes for snippet in p.snippets
    )
    environment = Environment(
        loader=PackageLoader(_HERE, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "address": _address,
        "number": number,
        "plural": plural,
        "printable": printable,
    }
    page = environment.get_template("page.html").render(
        run=run,
        images=images,
        counts={s: statuses.count(s) + run.unlisted[s] for s in ("anomalous", "ok", "error")},
        tally=tally(records) if any("change" in record for record in records) else None,
        boxes=bool(changes),
        plot=score_plot(records, run),
        pivot=pivots.pop() if len(pivots) == 1 else None,
        ticks=TICKS,
        stops=STOPS,
        left_out=sum(image["left_out"] for image in images),
        bare=sum(not one["snippet"] for image in images for one in image["findings"]),
        unpictured=sum(
            not image["whole"]
            and bool(one.preview if image["change"] else image["status"] != "error")
            for image, one in zip(images, ordered, strict=True)
        ),
        identity=hashlib.sha256(identity.encode()).hexdigest()[:16],
        version=__version__,
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        style=_text("page.css") + _text("pair.css"),
        script=_text("pair.js") + _text("page.js"),
    )
    file.write(page.encode())


def _text(name: str) -> str:
    return files(_HERE).joinpath(name).read_text("utf-8")


def _address(picture: bytes) -> str:
    kind = {b"\x89PNG": "png", b"RIFF": "webp"}.get(picture[:4], "jpeg")
    return f"data:image/{kind};base64,{b64encode(picture).decode()}"


def _words(record: Record) -> str:
    if record.get("change"):
        return change_text(record)
    return finding(record).partition("; the mask is")[0] if "score" in record else finding(record)


def _image(outcome: Outcome, ranks: Ranks, shared: int, run: Run) -> dict[str, Any]:
    record, preview = outcome.record, outcome.preview
    boxes = bool(preview and preview.boxes)
    listed = [
        (spot, ranks.get((record["input"], record["part"], spot.row, spot.col, spot.score)))
        for spot in (preview.spots if preview else ())
    ]
    # Contacts beyond the run's list are dropped, but an image always shows its strongest.
    if record.get("contacts") and not boxes:
        listed = [one for n, one in enumerate(listed) if not n or one[1]]
    snippets = preview.snippets[: len(listed)] if preview else ()
    findings = [
        {"spot": spot, "rank": rank, "snippet": snippet}
        for (spot, rank), snippet in zip_longest(listed, snippets)
        if snippet or boxes
    ]
    return {
        "name": title(record),
        # The file itself may hold another picture by the time that the marks are read.
        "input": printable(record.get("evidence") or record["input"]),
        "time": record.get("time") if "number" in record else None,
        "part": record["part"] or "",
        "searched": title(record)[shared:],
        "status": record["status"],
        "label": "scored" if record["status"] == "ok" and not run.gate else record["status"],
        "change": record.get("change"),
        "edits": record.get("edits") or (),
        "text": _words(record),
        "boxes": boxes,
        "warnings": record.get("warnings", ()),
        "shape": (preview and preview.shape) or (record.get("height"), record.get("width")),
        "whole": preview and (preview.large or preview.small),
        "findings": findings,
        "left_out": len(listed) - len(findings),
    }
