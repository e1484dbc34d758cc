"""`detect --marks`: give each contact its mark, and rank the others by their likeness to these."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from embnorm_cli.files.marks import Marks, holder
from embnorm_cli.reports.record import Record
from embnorm_cli.support.arrays import Floats

# A mark this many pixels outside a contact's box still finds it: a rerun may move it a little.
_REACH = 8
# The network looks at so many unmarked contacts. Any further ones go by their score.
_MOST_LOOKED_AT = 2000
_COMPONENTS, _SHARPNESS, _NOISE = 128, 3, 1
# Before any mark, the first contact is real with this chance, and the one at this rank with half.
_FIRST, _HALF_AT = 0.4, 300


def give_marks(records: Iterable[Record], marks: Marks) -> int:
    """Set `mark` and `note` in the records' contacts. Returns how many rows found none."""
    unused = {id(image): len(image.marks) + len(image.remarks) for image in marks.everything()}
    for record in records:
        image, contacts = marks.image(record["input"], record["part"]), record.get("contacts", ())
        if image is None:
            continue
        for row, col, mark, note, _ in (*image.marks, *image.remarks):
            if (index := holder(contacts, row, col, _REACH)) is not None:
                _add(contacts[index], mark, note)
                unused[id(image)] -= 1
    return sum(max(count, 0) for count in unused.values())


def reranked(
    contacts: Sequence[Record], most: int, describe: Callable[[Sequence[Record]], Floats] | None
) -> list[Record]:
    """The real ones, the unmarked, then the false. A marked one is never cut from the list.

    `contacts` are in the order of their scores. Without `describe`, the unmarked stay so.
    """
    for contact in contacts:
        for other in contact.get("others", ()):
            _add(contact, other.get("mark"), other.get("note"))
    real, false, unmarked = (
        [i for i, one in enumerate(contacts) if one.get("mark") == mark]
        for mark in ("real", "false", None)
    )
    unmarked = [i for i in unmarked if i < most or "note" in contacts[i]]
    chance = by_rank(np.arange(len(contacts), dtype=float))
    if describe and unmarked and real + false:
        seen = sorted(real + false + unmarked[:_MOST_LOOKED_AT])
        known = [{"real": 1, "false": 0}.get(contacts[i].get("mark", ""), np.nan) for i in seen]
        looks = describe([contacts[i] for i in seen])
        chance[seen] = relevance(looks, np.array(seen, float), np.array(known))
    order = [*real, *sorted(unmarked, key=lambda i: -chance[i]), *false]
    return [contacts[i] | {"rank": rank} for rank, i in enumerate(order, 1)]


def _add(contact: Record, mark: str | None, note: str | None) -> None:
    """Where marks disagree, "real" wins. Notes are joined."""
    if mark and contact.get("mark") != "real":
        contact["mark"] = mark
    if note and note not in contact.get("note", ""):
        contact["note"] = f"{contact['note']}; {note}" if "note" in contact else note


def by_rank(ranks: Floats) -> Floats:
    """How likely a contact is real, by its place in the order of scores."""
    return _FIRST / (1 + ranks / _HALF_AT)


def relevance(looks: Floats, ranks: Floats, real: Floats) -> Floats:
    """`by_rank`, corrected by a Gaussian process on the marks.

    looks : a row of features for each contact.
    real : 1 or 0 for a marked contact, and NaN for the others.
    """
    centred = looks - looks.mean(axis=0)
    variances, axes = np.linalg.eigh((centred.T @ centred).astype(np.float64))
    variances, axes = variances[-_COMPONENTS:], axes[:, -_COMPONENTS:]
    # Half whitened: small differences count for more, but noise does not take over.
    points = centred @ axes / np.maximum(variances, 1e-6 * variances[-1] + 1e-30) ** 0.25
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
    marked, prior = ~np.isnan(real), by_rank(ranks)
    likeness = np.exp(_SHARPNESS * (points @ points[marked].T - 1))
    among = likeness[marked] + _NOISE * np.eye(likeness.shape[1])
    return np.asarray(prior + likeness @ np.linalg.solve(among, (real - prior)[marked]))
