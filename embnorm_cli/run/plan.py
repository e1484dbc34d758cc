"""Turn the inputs of a run into jobs, name their outputs, and run them here or elsewhere.

An output is called STEM[_HASH][_I50][_PART]_ENDING. No two inputs of a run share a stem, and the
hash tells versions of one input apart.
"""

import os
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

from embnorm_cli.files.atomic import OUTPUT_NAME
from embnorm_cli.options import spell_indices
from embnorm_cli.reports.record import Outcome
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Work, loaded
from embnorm_cli.scorer import Scorer
from embnorm_cli.settings import OUTPUTS
from embnorm_cli.support.monitor import Monitor

_LONGEST_STEM, _LONGEST_SUFFIX, _HASH_DIGITS = 220, 12, 8
_HASHED = re.compile(rf"[0-9a-f]{{{_HASH_DIGITS}}}_")
EVIDENCE_NAME = re.compile(rf"_{_HASHED.pattern}evidence(\.[^.]*)?\Z")


def input_places(inputs: Sequence[Input], others: Sequence[Path]) -> list[str]:
    """Where all files that the run reads really lie, sorted."""
    paths = [path for item in inputs for path in item.frames or [item.path]]
    return sorted(os.path.realpath(path) for path in [*paths, *others])


def plan_jobs(
    inputs: Sequence[Input], scorer: Scorer, request: Request, out: Path, protected: list[str]
) -> list[Job]:
    """A job for each input. It knows its earlier outputs, and the inputs that lie among them."""
    stems = [out / stem for stem in output_stems(inputs)]
    # A folder can hold many thousands of files, so it is listed once and not by each job.
    listed = {folder: outputs_in(request.base / folder) for folder in {s.parent for s in stems}}
    jobs = []
    for item, stem in zip(inputs, stems, strict=True):
        prefix = str(Path(os.path.realpath(stem.parent), f"{stem.name}_"))
        at_risk = frozenset(map(Path, _starting_with(prefix, protected)))
        earlier = named_after(stem, listed[stem.parent])
        jobs.append(Job(item, scorer, request, stem, at_risk, earlier=earlier))
    return jobs


def run_jobs(
    work: Work, jobs: Sequence[Job], monitor: Monitor, *, apart: bool = False
) -> Generator[list[Outcome], None, None]:
    """The outcomes of each job, in order.

    With `apart`, even a single job gets a process of its own, so that reports outlive a crash.
    """
    if not jobs:
        return
    if (scheduler := jobs[0].request.scheduler) is not None:
        from embnorm_cli.run.cluster import run_on_cluster

        yield from run_on_cluster(work, jobs, scheduler, monitor)
    elif jobs[1:] or apart:
        from embnorm_cli.run.workers import run_in_workers

        yield from run_in_workers(work, jobs, monitor)
    else:
        yield loaded(work)(jobs[0], monitor.about(jobs[0].source.path))


def output_stems(inputs: Sequence[Input]) -> list[Path]:
    """Each input's output path, less the ending. Clashing stems keep folders or extensions."""
    options = [list(_spellings(item)) for item in inputs]
    level = [0] * len(inputs)
    while True:
        stems = [item.folder / options[i][level[i]] for i, item in enumerate(inputs)]
        groups: dict[str, list[int]] = {}
        for i, stem in enumerate(stems):
            # Some file systems ignore case and the form of accents.
            groups.setdefault(unicodedata.normalize("NFC", str(stem)).casefold(), []).append(i)
        if not (clashes := [group for group in groups.values() if len(group) > 1]):
            return stems
        for group in clashes:
            last = min(len(options[i]) for i in group)
            start = max(level[i] for i in group) + 1
            for deeper in range(start, last):
                if len({options[i][deeper].casefold() for i in group}) == len(group):
                    for i in group:
                        level[i] = deeper
                    break
            else:
                for number, i in enumerate(group, 1):
                    options[i].append(f"{options[i][level[i]]}_{number}")
                    level[i] = len(options[i]) - 1


def _spellings(item: Input) -> Iterator[str]:
    path = Path(os.path.abspath(item.path))  # noqa: PTH100
    is_folder = item.frames and item.path not in item.frames
    stem, suffix = (path.name, "") if is_folder else (path.stem, path.suffix)
    # Outputs get published, so their names hold only folders that the user typed.
    typed = [name for name in item.path.parent.parts if name not in ("..", item.path.anchor)]
    for depth in range(16):
        folders = typed[-depth:] if depth else []
        for ending in ("", suffix.replace(".", "_")):
            name = "_".join([*folders, stem]) + ending
            while len(os.fsencode(name)) > _LONGEST_STEM:
                name = name[: len(name) // 2] + name[len(name) // 2 + 1 :]
            yield name


def output_paths(job: Job, part: str, sort: str) -> dict[str, Path]:
    """The path of each output that the job writes for a scene of this sort."""
    wanted, endings = job.request.wanted, dict[str, str]()
    for name, output in OUTPUTS.items():
        usual = output.usual is None or sort in output.usual
        asked = name in (wanted.outputs or ()) and (usual or not output.needs)
        if usual if wanted.outputs is None else asked:
            endings |= {name: output.ending, **output.brings}
    if "mask" in endings:
        endings["mask"] = f"mask.{wanted.mask_format}"
    return {name: named(job, part, ending) for name, ending in endings.items()}


def named(job: Job, part: str, ending: str) -> Path:
    """The job's stem, the part if there is one, and `ending`."""
    return job.stem.with_name("_".join(filter(None, (job.stem.name, part, ending))))


def for_each_value(job: Job) -> list[Job]:
    """A job for each value of a list of --I, with I50 or I20to80 in its names; or else itself."""
    words = (str(spell_indices(one)).replace(":", "to") for one in job.request.wanted.index_sets)
    return [replace(job, stem=named(job, "", f"I{word}")) for word in words] or [job]


def side_by_side_path(job: Job, part: str) -> Path | None:
    """The picture of a list of --I is made of the overlays, and so is written where they are."""
    wanted = job.request.wanted
    due = wanted.index_sets and (wanted.outputs is None or "overlay" in wanted.outputs)
    return named(job, part, "by_I_overlay.png") if due else None


def with_hash(job: Job, sha256: str) -> Job:
    """The job, with the start of the hash in the names of its outputs."""
    return replace(job, stem=named(job, "", sha256[:_HASH_DIGITS]))


def evidence_path(job: Job, sha256: str) -> Path:
    """Of the copy of a rejected image."""
    suffix = job.source.path.suffix
    suffix = suffix if len(os.fsencode(suffix)) <= _LONGEST_SUFFIX else ""
    return named(with_hash(job, sha256), "", f"evidence{suffix}")


def is_evidence(path: Path, out: Path) -> bool:
    """Whether it is such a copy, in or below the folder of outputs. It has no stamp to tell."""
    return bool(EVIDENCE_NAME.search(path.name)) and out.resolve() in path.resolve().parents


def outputs_in(folder: Path) -> list[str]:
    """The names in `folder` that end as an output's does, sorted."""
    try:
        return sorted(filter(OUTPUT_NAME.search, os.listdir(folder)))  # noqa: PTH208
    except OSError:
        return []


def named_after(stem: Path, names: list[str]) -> tuple[Path, ...]:
    """The paths of this stem. A name with a hash says which version it is of, and is left out."""
    prefix = f"{stem.name}_"
    ours = _starting_with(prefix, names)
    return tuple(stem.parent / name for name in ours if not _HASHED.match(name, len(prefix)))


def _starting_with(prefix: str, texts: list[str]) -> Iterator[str]:
    following = (texts[i] for i in range(bisect_left(texts, prefix), len(texts)))
    return takewhile(lambda text: text.startswith(prefix), following)
