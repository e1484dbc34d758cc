"""`detect --marks`: give each contact its mark, and rank the others by their likeness to these.

A contact's look is what the network sees in a small picture around it.
"""

import hashlib
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from PIL import Image
from threadpoolctl import threadpool_limits

from embnorm_cli.errors import InputError
from embnorm_cli.files.atomic import write_files
from embnorm_cli.files.marks import Marks
from embnorm_cli.network.tokens import CELL, Network, network, unit_tokens
from embnorm_cli.network.weights import weights_file
from embnorm_cli.reports.display import display_image, display_range
from embnorm_cli.reports.record import Record, is_gated
from embnorm_cli.run.job import Job
from embnorm_cli.run.previews import contact_under
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.scene import Scene
from embnorm_cli.support.arrays import Array, Floats
from embnorm_cli.support.machine import usable_cores, workers
from embnorm_cli.support.monitor import SILENT, Monitor

# The network looks at so many unmarked contacts. Any further ones go by their score.
_MOST_LOOKED_AT = 2000
_COMPONENTS, _SHARPNESS, _NOISE = 128, 3, 1
# Before any mark, the first contact is real with this chance, and the one at this rank with half.
_FIRST, _HALF_AT = 0.4, 300
# A change to these needs a new version of the cache.
_LAYERS, _CELLS = (6, 9), 7
# In pixels: a small object is seen with its ground, and a large one whole.
_LEAST_SIDE, _USUAL_SIDE, _MOST_SIDE = 56, 84, 600
NAME, VERSION = ".embnorm-looks.npz", 1


def give_marks(records: Iterable[Record], marks: Marks) -> int:
    """Set `mark` and `note` in the records' contacts. Returns how many rows found none.

    A record keeps its rows that found none as `unplaced`, for the review page to list.
    """
    unused = {id(image): len(image.marks) + len(image.remarks) for image in marks.by_image.values()}
    for record in records:
        image, contacts = marks.image(record["input"], record["part"]), record.get("contacts", ())
        if image is None:
            continue
        findings = {(one["row"], one["col"]): [one] for one in contacts}
        # Under a gate, the page may have shown the regions instead.
        for region in record["regions"] if is_gated(record) else ():
            if contact := contact_under(region, contacts):
                findings[region["row"], region["col"]] = [contact, region]
        record["unplaced"] = []
        for mark in (*image.marks, *image.remarks):
            if place := image.finding_of(mark, findings):
                unused[id(image)] -= 1
                for one in findings[place]:
                    _add(one, mark.mark, mark.note)
            else:
                record["unplaced"].append(mark)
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


def looks_of(
    contacts: Sequence[Record], jobs: Sequence[Job], cache: Path | None, monitor: Monitor
) -> Floats:
    """A row for each contact. `cache` is a folder in which rows are kept for the next run."""
    request, known = jobs[0].request, dict[str, Floats]()
    if cache:  # One that is missing, damaged or of another version is made again.
        unusable = OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile
        with suppress(*unusable), np.load(cache / NAME) as stored:
            if stored["version"] == VERSION:
                known = dict(zip(stored["keys"].tolist(), stored["looks"], strict=True))
    keys, new = [""] * len(contacts), {}
    for index, snippet in _snippets(contacts, jobs):
        keys[index] = key = hashlib.sha256(snippet.tobytes()).hexdigest()[:32]
        if key not in known:
            new[key] = snippet
    if new:
        monitor.note(f"looking at {len(new)} contacts, to compare them with the marked ones.")
        net = network(weights_file(request.weights, monitor), _LAYERS, 1, True)
        with threadpool_limits(1, "blas"), workers(usable_cores(request.threads)) as each:
            looks = each(lambda snippet: _look(snippet, net), list(new.values()))
            for done, (key, look) in enumerate(zip(new, looks, strict=True), 1):
                known[key] = look
                monitor.progress(done, len(new))
        if cache:
            rows = [known[key] for key in keys]
            write_files({cache / NAME: partial(np.savez, version=VERSION, keys=keys, looks=rows)})
    return np.array([known[key] for key in keys], np.float32)


def _snippets(contacts: Sequence[Record], jobs: Sequence[Job]) -> Iterator[tuple[int, Array]]:
    """Each contact's place in the list and its picture. Each file is opened once."""
    wanted: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for index, contact in enumerate(contacts):
        wanted[contact["input"]][contact["part"] or ""].append(index)
    by_name = {str(job.source.path): job for job in jobs}
    for name, indices in wanted.items():
        try:
            with open_parts(by_name[name], SILENT) as (parts, _):
                for part in (part for part in parts if part.name in indices):
                    scene = part.load()
                    limits = display_range(scene)
                    for index in indices[part.name]:
                        yield index, _snippet(scene, limits, contacts[index])
        except InputError as error:
            raise error.about(name) from None


def _snippet(scene: Scene, limits: Array | None, contact: Record) -> Array:
    """With the contact in its middle. Beyond the image, the edge is repeated."""
    size = int(np.ptp(contact["outline"], axis=0).max())
    side = min(max(min(2 * size + 30, _USUAL_SIDE), _LEAST_SIDE, size), _MOST_SIDE)
    rows, columns = (
        np.clip(np.arange(side) + middle - side // 2, 0, limit - 1)
        for middle, limit in zip((contact["row"], contact["col"]), scene.full_shape, strict=True)
    )
    part = scene.band(slice(rows[0], rows[-1] + 1))(slice(columns[0], columns[-1] + 1))
    shown = display_image(part, limits=limits)[np.ix_(rows - rows[0], columns - columns[0])]
    return np.asarray(Image.fromarray(shown).resize((_CELLS * CELL,) * 2))


def _look(snippet: Array, net: Network) -> Floats:
    """The tokens near the middle. The mirror image counts too, as a shadow falls either way."""
    bell = np.exp(-((np.arange(_CELLS) - _CELLS // 2) ** 2) / 2)
    colours = snippet.astype(np.float32) / 255
    tokens = unit_tokens(net.tokens(colours)) + unit_tokens(net.tokens(colours[:, ::-1]))
    return np.asarray(np.einsum("r,c,rcv->v", bell, bell, tokens), np.float16)
