"""Fill the template. Everything is in the markup, so the page reads without its script too."""

import math
import os
import time
from base64 import b64encode
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from importlib.resources import files
from itertools import takewhile
from typing import Any, BinaryIO

from jinja2 import Environment, PackageLoader, StrictUndefined

from embnorm_cli import __version__
from embnorm_cli.reports.previews import STOPS, TICKS
from embnorm_cli.reports.record import Outcome, Record, Run
from embnorm_cli.reports.review.findings import Listing, script_data, within_budget
from embnorm_cli.reports.wording import failures_first, finding, state, tally, title
from embnorm_cli.support.text import number, plural, printable

_HERE = "embnorm_cli.reports.review"
# They make one script, and each may use at once what those before it declare.
_SCRIPTS = ("marks", "files", "lists", "viewer", "page")
_LEFT, _RIGHT, _MOST_DOTS = 78, 350, 1500


def write_page(file: BinaryIO, outcomes: Sequence[Outcome], run: Run) -> None:
    """The page, worst image first."""
    outcomes = [] if run.failure else outcomes
    ordered = sorted(outcomes, key=lambda one: failures_first(one.record))
    records = [outcome.record for outcome in ordered]
    folders = zip(*(title(record).split(os.sep)[:-1] for record in records), strict=False)  # noqa: PTH206
    shared = "".join(f"{names[0]}/" for names in takewhile(lambda n: len(set(n)) == 1, folders))
    listing, trimmed = Listing(run.contacts), within_budget(ordered, run.contacts, pages=1)
    images = [_image(outcome, listing, len(shared), run) for outcome in trimmed]
    findings = [
        (record, one)
        for record, image in zip(records, images, strict=True)
        for one in image["findings"]
    ]
    pivots = {outcome.preview.pivot for outcome in ordered if outcome.preview}
    unreached = [record["unprocessed"] for record in records if "unprocessed" in record]
    environment = Environment(
        loader=PackageLoader(_HERE, "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {
        "address": _address,
        "number": number,
        "plural": plural,
        "printable": printable,
    }
    page = environment.get_template("page.html").render(
        run=run,
        images=images,
        counts=Counter(map(state, records)) + run.unlisted,
        stopped=unreached[0].rstrip(".") if unreached else None,
        tally=tally(records) if any("change" in record for record in records) else None,
        boxes=any(image["boxes"] for image in images),
        troubled=sum(image["status"] == "error" or bool(image["warnings"]) for image in images),
        plot=score_plot(records, run),
        pivot=pivots.pop() if len(pivots) == 1 else None,
        ticks=TICKS,
        stops=STOPS,
        left_out=sum(image["left_out"] for image in images),
        bare=sum(not one.snippet for _, one in findings),
        unpictured=sum(
            not image["whole"]
            and bool(one.preview if image["change"] else image["status"] in ("ok", "anomalous"))
            for image, one in zip(images, ordered, strict=True)
        ),
        data=script_data(findings, exported=not run.accepting),
        written=time.time_ns() // 1_000_000,
        version=__version__,
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        style=(files(_HERE) / "page.css").read_text("utf-8"),
        script="".join((files(_HERE) / f"{name}.js").read_text("utf-8") for name in _SCRIPTS),
    )
    file.write(page.encode())


def _address(picture: bytes) -> str:
    kind = {b"\x89PNG": "png", b"RIFF": "webp"}.get(picture[:4], "jpeg")
    return f"data:image/{kind};base64,{b64encode(picture).decode()}"


def _image(outcome: Outcome, listing: Listing, shared: int, run: Run) -> dict[str, Any]:
    record, preview, status = outcome.record, outcome.preview, state(outcome.record)
    boxes, listed = bool(preview and preview.boxes), listing.of(outcome)
    # Each change of a screenshot must be marked to accept it, and no mark may get lost.
    findings = [one for one in listed if one.snippet or boxes or one.contact.get("mark")]
    # Rows of the marks file that have no finding here. A finding that was left out keeps a row
    # without a mark, or `fit` would take the image for reviewed.
    rows = [(one.row, one.col, one.mark, printable(one.note)) for one in record.get("unplaced", ())]
    if preview and (status == "anomalous" or len(findings) < len(listed)):
        shown = {one.number for one in findings}
        unseen = [spot for at, spot in enumerate(preview.spots) if at not in shown]
        rows += [(spot.row, spot.col, "", "") for spot in unseen[-1:]]
    labels = {"ok": "ok" if run.gate else "scored", "unprocessed": "not processed"}
    return {
        "name": title(record),
        # The file itself may hold another picture by the time that the marks are read.
        "input": printable(record.get("evidence") or record["input"]),
        "time": record.get("time") if "number" in record else None,
        "part": record["part"] or "",
        "searched": title(record)[shared:],
        "status": status,
        "label": labels.get(status, status),
        "picture": preview.digest if preview else "",
        "change": record.get("change"),
        "edits": record.get("edits") or (),
        "text": "" if status == "unprocessed" else finding(record, brief=True),
        "boxes": boxes,
        "warnings": record.get("warnings", ()),
        "shape": (preview and preview.shape) or (record.get("height"), record.get("width")),
        "whole": preview and (preview.large or preview.small),
        "findings": findings,
        "rows": rows,
        "left_out": len(listed) - len(findings),
    }


def score_plot(records: Sequence[Record], run: Run) -> dict[str, Any] | None:
    """What the template draws; None if there is no score."""
    scored = [record for record in records if record.get("score") is not None]
    scored = scored[:: 1 + len(scored) // _MOST_DOTS]
    values = [*(record["score"] for record in scored), *run.references, run.threshold or 0]
    if not scored or not (values := [value for value in values if value > 0]):
        return None
    low = math.log10(max(min(values), 1e-6 * max(values))) - 0.1
    high = math.log10(max(values)) + 0.1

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
