"""Spend a page's bytes on the worst images and findings."""

from collections.abc import Sequence
from dataclasses import replace

from embnorm_cli.jobs.record import Outcome, is_gated
from embnorm_cli.reports.wording import worst_first

# Before Base64, which adds a third. With the text of 1,000 images, a page stays under 25 MB.
_SMALL_PICTURES, _FINDINGS = 5_500_000, 10_500_000
_MARKUP, _PER_CORNER = 900, 9


def within_budget(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """The same outcomes in the same order, less the pictures that do not fit."""
    previews = {i: one.preview for i, one in enumerate(outcomes) if one.preview}
    order = sorted(previews, key=lambda i: worst_first(outcomes[i].record))
    left, shown = _SMALL_PICTURES, set()
    for i in order:
        if (left := left - previews[i].small.size()) >= 0:
            shown.add(i)

    def priority(finding: tuple[int, int]) -> tuple[bool, bool, float]:
        """Under a gate, every failure shows its first finding before any shows a second."""
        (i, n), record = finding, outcomes[finding[0]].record
        gated = is_gated(record)
        return gated and record["status"] == "ok", gated and n > 0, -previews[i].spots[n].score

    findings = [(i, n) for i in order for n in range(len(previews[i].snippets)) if i in shown]
    left, kept = _FINDINGS, dict.fromkeys(order, 0)
    for i, n in sorted(findings, key=priority):
        preview = previews[i]
        left -= preview.snippets[n].size() + _MARKUP + _PER_CORNER * len(preview.spots[n].outline)
        left -= preview.large.size() if n == 0 and preview.large else 0
        if left < 0:
            break
        kept[i] = n + 1
    trimmed = list(outcomes)
    for i, preview in previews.items():
        large = preview.large if kept[i] else None
        less = replace(preview, large=large, snippets=preview.snippets[: kept[i]])
        trimmed[i] = replace(outcomes[i], preview=less if i in shown else None)
    return trimmed
