"""The results of `embnorm evaluate`, as one JSON object and as a table."""

from collections.abc import Sequence
from statistics import fmean

from embnorm_cli.errors import InputError
from embnorm_cli.findings.metrics import image_auroc
from embnorm_cli.reports.record import SCHEMA, Record
from embnorm_cli.support.text import number, plural, printable

_HEADINGS = {
    "ap": "AP",
    "auroc": "AUROC",
    "aupro": "AUPRO",
    "f1": "best F1",
    "hit": "hit",
    "dice": "Dice",
}
_FIRST = (10, 30, 100, 300, 1000)


def evaluation(records: Sequence[Record]) -> Record:
    """Sum up the records of one |I|. Those without metrics are clean images."""
    flawed = [record for record in records if record["metrics"]]
    clean = [record["score"] for record in records if not record["metrics"]]
    if not flawed:
        raise InputError(
            "every mask is empty, so there is nothing to find", "Paint the flaws white, on black."
        )
    overall: Record = {name: fmean(r["metrics"][name] for r in flawed) for name in _HEADINGS}
    overall["image_auroc"] = image_auroc([r["score"] for r in flawed], clean) if clean else None
    threshold = records[0]["threshold"]
    for name, scores in (("caught", [r["score"] for r in flawed]), ("false_alarms", clean)):
        overall[name] = fmean(s > threshold for s in scores) if threshold and scores else None
    images = [
        {"input": r["input"], "good": not r["metrics"], "score": r["score"]}
        | (r["metrics"] or dict.fromkeys(_HEADINGS))
        for r in records
    ]
    settings = records[0]["settings"]
    return {
        "schema": SCHEMA,
        "I": settings["I"],
        "threshold": threshold,
        "overall": overall,
        "objects": sum(record["objects"] for record in records),
        "found_in_first": _found_in_first(records),
        "images": images,
        "settings": settings,
    }


def _found_in_first(records: Sequence[Record]) -> list[Record]:
    """The share of all objects that the run's first so many contacts find."""
    contacts = [
        (score, {(image, one) for one in objects})
        for image, record in enumerate(records)
        for score, objects in record["contacts"]
    ]
    finds = [objects for _, objects in sorted(contacts, key=lambda contact: -contact[0])]
    total = sum(record["objects"] for record in records)
    return [{"contacts": n, "found": len(set().union(*finds[:n])) / total} for n in _FIRST]


def evaluation_table(results: Sequence[Record]) -> list[str]:
    """A line for each image and |I|, then one for each |I| overall. Measures are percentages."""

    def measures(values: Record, *more: str) -> str:
        shown = (values[name] for name in (*_HEADINGS, *more))
        return "".join(f"{'-' if value is None else f'{100 * value:.1f}':>9}" for value in shown)

    heading = f"{'I':>7}" + "".join(f"{name:>9}" for name in _HEADINGS.values())
    lines = [f"{heading}{'score':>11}  image"]
    lines += [
        f"{result['I'] or '-':>7}{measures(image)}{number(image['score']):>11}  "
        + printable(image["input"])
        for result in results
        for image in result["images"]
    ]
    clean = sum(image["good"] for image in results[0]["images"])
    flawed = plural(len(results[0]["images"]) - clean, "labelled image")
    firsts = "".join(f"{first:>9}" for first in _FIRST)
    objects = plural(results[0]["objects"], "object")
    lines += [
        "",
        f"Of {objects}, the percentage found in the first N contacts:",
        f"{'I':>7}{firsts}",
    ]
    lines += [
        f"{r['I'] or '-':>7}"
        + "".join(f"{100 * one['found']:>9.1f}" for one in r["found_in_first"])
        for r in results
    ]
    lines += ["", f"Overall, for {flawed} and {clean} clean:", f"{heading}  image AUROC"]
    lines += [f"{r['I'] or '-':>7}{measures(r['overall'], 'image_auroc')}" for r in results]
    return lines + [_verdicts(result) for result in results if result["threshold"]]


def _verdicts(result: Record) -> str:
    caught, false = (result["overall"][name] for name in ("caught", "false_alarms"))
    alarms = "" if false is None else f", false alarms {100 * false:.1f}%"
    return f"At the threshold {number(result['threshold'])}: caught {100 * caught:.1f}%{alarms}"
