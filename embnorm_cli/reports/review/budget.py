"""Spend a page's bytes on the worst images and findings."""

from collections.abc import Sequence
from dataclasses import replace

from embnorm_cli.jobs.record import Outcome, is_gated
from embnorm_cli.reports.wording import worst_first

# Before Base64, which adds a third. With the text of 1,000 images, a page stays under 25 MB.
_SMALL_PICTURES, _FINDINGS = 5_500_000, 10_500_000
_MARKUP, _PER_CORNER = 900, 9


def within_budget(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """The same outcomes in the same order, less the pictures that do not fit.

    A screenshot keeps all its findings, if only as words: each must be marked to accept it.
    """
    previews = {i: one.preview for i, one in enumerate(outcomes) if one.preview}
    order = sorted(previews, key=lambda i: worst_first(outcomes[i].record))
    left, shown = _SMALL_PICTURES, set()
    for i in order:
        if (small := previews[i].small) and (left := left - small.size()) >= 0:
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
        cost = preview.snippets[n].size() + _MARKUP + _PER_CORNER * len(preview.spots[n].outline)
        cost += preview.large.size() if n == 0 and preview.large else 0
        if preview.boxes and (cost > left or n > kept[i]):
            continue  # These are never shrunk, and a huge one must not cost the others their room.
        if (left := left - cost) < 0:
            break
        kept[i] = n + 1
    trimmed = list(outcomes)
    for i, preview in previews.items():
        large = preview.large if kept[i] else None
        less = replace(preview, large=large, snippets=preview.snippets[: kept[i]])
        bare = replace(less, small=None) if preview.boxes else None
        trimmed[i] = replace(outcomes[i], preview=less if i in shown else bare)
    return trimmed
