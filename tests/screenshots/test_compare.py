"""`embnorm compare` and `compare`: pairing, reports and updating. Every change here is gross."""

import csv
import logging
import pickle
import re
import shutil
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from embnorm_cli import InputError, compare
from embnorm_cli.files.marks import Mark, read_marks
from embnorm_cli.run.discover import Input
from embnorm_cli.screenshots.pairs import Pair, find_pairs
from embnorm_cli.screenshots.update import objection, take
from tests.helpers import records, refusal, refused, run, save

COMPARE = ("compare", "shots", "--baseline", "base", "--jobs", "1")
PAGE = np.full((90, 160, 3), 255, np.uint8)
PAGE[5:10, 5:150] = PAGE[80:85, 5:100] = 60
MARKS = "input,part,row,col,mark\n"


def blotted(*lefts):
    page = PAGE.copy()
    for left in lefts:
        page[30:60, left : left + 30] = 0
    return page


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def by_name(found, field):
    return {Path(record["input"]).stem: record[field] for record in found}


@pytest.fixture
def suite():
    for name in ("base/same", "shots/same", "base/sub/changed", "base/gone", "shots/sub/new"):
        save(f"{name}.png", PAGE)
    save("shots/sub/changed.png", blotted(10))


@pytest.mark.usefixtures("suite")
def test_every_kind_of_page_is_in_every_report():
    for name in ("clock", "other"):
        save(f"base/{name}.png", PAGE), save(f"shots/{name}.png", blotted(10))
    save("base/clock.ignore.png", (blotted(10) == 0)[..., 0])
    save("base/other.accepted/dark.png", blotted(10), compress_level=0)
    reports = ("--csv", "r.csv", "--regions-csv", "g.csv", "--junit", "r.xml", "--html", "r.html")
    found = records(*COMPARE, *reports, "--github", code=1, env={"GITHUB_STEP_SUMMARY": "r.md"})
    changes = by_name(found, "change")
    assert {changes.pop("clock"), changes.pop("other")} <= {"same", "tolerated"}
    assert changes == {"same": "same", "changed": "changed", "new": "new", "gone": "missing"}
    assert [by_name(found, "score")[name] for name in ("same", "new", "gone")] == [0, None, None]
    assert by_name(found, "baseline")["other"] == "base/other.accepted/dark.png"
    assert by_name(found, "input")["gone"] == "shots/gone.png"
    assert {path.name[:8] for path in files("embnorm-out")} == {"changed_"}
    header = next(csv.reader(Path("r.csv").read_text("utf-8-sig").splitlines()))
    assert header[-6:] == ["error", "change", "baseline", "edits", "updated", "ignored"]
    assert 'failures="3"' in Path("r.xml").read_text()
    assert "missing, no screenshot for base/gone.png" in Path("r.xml").read_text()
    assert "6 pages: 1 changed, 1 new, 1 missing" in Path("r.md").read_text()
    assert "gone.png" in Path("r.html").read_text()


@pytest.mark.usefixtures("suite")
def test_an_update_takes_what_differs_and_prunes_only_if_all_was_read():
    save("base/gone.ignore.png", (blotted(10) == 0)[..., 0])
    whole = Path("shots/same.png").read_bytes()
    bad = {"empty": b"", "lfs": b"version https://git-lfs.github.com/spec/v1", "cut": whole[:-20]}
    for name, content in bad.items():
        for folder in ("shots", "base"):
            Path(folder, f"{name}.png").write_bytes(content)
    Path("shots/unreadable.png").write_bytes(whole[:-20])
    save("shots/over.png", PAGE), Path("base/over.png").write_bytes(bad["lfs"])
    untouched = Path("base/same.png").stat()
    found = records(*COMPARE, "--update", "--prune", code=2)
    errors = {Path(r["input"]).stem: r["error"] for r in found if r["status"] == "error"}
    assert errors.keys() == {*bad, "unreadable", "over"}
    assert errors["over"].startswith("base/over.png: this is a Git LFS pointer")
    done = {name: how for name, how in by_name(found, "updated").items() if how}
    assert done == {"changed": "replaced", "new": "added"}
    assert sorted(files("base/sub").values()) == sorted(files("shots/sub").values())
    assert Path("base/same.png").stat().st_ino == untouched.st_ino
    assert Path("base/gone.png").exists()
    assert not Path("base/unreadable.png").exists()
    assert files("embnorm-out")

    for name in errors:
        Path(f"shots/{name}.png").unlink(), Path(f"base/{name}.png").unlink(missing_ok=True)
    assert "Add --prune" in run(*COMPARE, "--update", code=1).stderr
    assert not files("embnorm-out")
    pruned = run(*COMPARE, "--update", "--prune", env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert "baseline removed" in pruned.stdout
    assert "kept base/gone.ignore.png" in pruned.stderr
    assert "numpy" not in pruned.stderr
    assert not Path("base/gone.png").exists()


@pytest.mark.usefixtures("suite")
@pytest.mark.slow
def test_marks_take_only_pages_whose_findings_are_all_false():
    save("base/half.png", PAGE), save("shots/half.png", blotted(10, 115))
    found = by_name(records(*COMPARE, "--outputs", "none", code=1), "regions")
    rows = [f"./shots/sub/changed.png,,{r['row']},{r['col']},FALSE" for r in found["changed"]]
    rows += [f"shots/half.png,,{r['row']},{r['col']},false" for r in found["half"][:1]]
    rows += ["shots/sub/new.png,,0,0,real", "shots/gone.png,,0,0,false"]
    Path("marks.csv").write_text(MARKS + "\n".join(rows))
    done = run(*COMPARE, "--update", "--prune", "--marks", "marks.csv", code=1)
    assert "1 baseline replaced, 1 baseline removed" in done.stderr
    assert "shots/sub/new.png: not updated: 1 finding marked real" in done.stderr
    assert "shots/half.png: not updated" in done.stderr
    assert "changed.png: its marks name no picture" in done.stderr
    assert {path.stem for path in files("base")} == {"same", "changed", "half"}
    assert Path("base/half.png").read_bytes() == Path("base/same.png").read_bytes()
    Path("marks.csv").write_text(MARKS + "elsewhere/half.png,,0,0,false")
    assert "no mark is for a page" in refusal(*COMPARE, "--update", "--marks", "marks.csv")


def test_an_accept_does_not_hold_for_a_later_screenshot():
    save("base/a.png", PAGE), save("shots/a.png", blotted(10))
    (record,) = records(*COMPARE, "--html", "r.html", code=1)
    (picture,) = re.findall(r'data-picture="(\w+)"', Path("r.html").read_text("utf-8"))
    rows = [
        f"shots/a.png,,{r['row']},{r['col']},false,{picture}-changed" for r in record["regions"]
    ]
    Path("marks.csv").write_text("\n".join(["input,part,row,col,mark,picture", *rows]))
    update = (*COMPARE, "--update", "--marks", "marks.csv")
    save("shots/a.png", np.where(blotted(10) == PAGE, PAGE, blotted(10) ^ 64))
    assert "changed since the review" in run(*update, code=1).stderr
    save("shots/a.png", blotted(10))
    assert "baseline replaced" in run(*update).stdout


def test_a_mark_accepts_one_finding_of_a_whole_list():
    regions = [
        {"row": 1, "col": 1, "bbox": [0, 0, 50, 50]},
        {"row": 20, "col": 20, "bbox": [18, 18, 22, 22]},
    ]
    record = {"change": "changed", "regions": regions, "settings": {"max_regions": 100}}
    both = [Mark(1, 1, "false"), Mark(20, 20, "false")]
    assert objection(record, both) is None
    assert "without a mark" in objection(record, both[1:])
    assert "marked real" in objection(record, [Mark(2, 2, "real"), *both])
    assert "--max-regions" in objection(record | {"settings": {"max_regions": 2}}, both)
    assert "without a mark" in objection(record | {"regions": [], "height": 9, "width": 9}, [])


def test_marks_survive_a_spreadsheet_or_say_why_not():
    path = Path("marks.csv")
    path.write_text(
        "\ufeffReview\n\nMark;Input;Part;Row;Col\r\nFALSE;'=é.png;;3.0;4\n;b.png;;1;1\n"
    )
    marks = read_marks(path)
    assert (marks.of("=é.png"), marks.of("b.png")) == ([Mark(3, 4, "false")], [])
    for content, why in (
        (MARKS.encode("utf-16"), "CSV UTF-8"),
        (b"input,row,col\n", "no header"),
        (f"{MARKS}a.png,,1,1,FALSCH".encode(), "line 2: the mark cannot be 'FALSCH'"),
        (f"{MARKS}a.png,,1.000,1,real".encode(), "line 2: row cannot be '1.000'"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=f"marks.csv: .*{why}"):
            read_marks(path)


def test_a_screenshot_that_changed_after_it_was_judged_is_not_taken():
    pair = Pair(Input(save("a.png", PAGE)), Path("b.png"), is_new=True)
    with refused("during the run"):
        take(replace(pair, digest="0" * 64))
    assert not Path("b.png").exists()


def test_one_folder_may_lie_in_the_other():
    def pages(shots, baseline):
        pairs, _ = find_pairs(Path(shots), Path(baseline), creating=False)
        return [(str(p.shot.path), str(p.baseline), p.is_new or p.is_missing) for p in pairs]

    save("outer/a.png", PAGE), save("outer/inner/a.png", PAGE)
    assert pages("outer", "outer/inner") == [("outer/a.png", "outer/inner/a.png", False)]
    assert pages("outer/inner", "outer") == [("outer/inner/a.png", "outer/a.png", False)]
    assert pages("outer/inner/a.png", "outer") == pages("outer/inner/a.png", "outer/a.png")
    for same in (("outer", "outer/inner/.."), ("outer/a.png", "outer")):
        with refused("their own baseline", "--baseline"):
            pages(*same)
    save("outer/inner/inner/a.png", PAGE)
    pairs, _ = find_pairs(Path("outer/inner"), Path("outer"), creating=True)
    assert "among the screenshots" in pairs[1].shot.error.cause


def test_an_update_changes_nothing_outside_the_baseline_folder():
    for name in ("theirs/gone", "theirs/changed", "target", "old", "shots/out/new"):
        save(f"{name}.png", PAGE)
    save("shots/out/changed.png", blotted(10)), save("shots/link.png", blotted(10))
    Path("real").mkdir(), Path("base").symlink_to("real")
    for link, target in (("out", "theirs"), ("link.png", "target.png"), ("old.png", "old.png")):
        Path("base", link).symlink_to(f"../{target}")
    before = files("theirs")
    done = run(*COMPARE, "--update", "--prune", "--outputs", "none", code=1)
    assert files("theirs") == before
    assert done.stderr.count("not updated: a link leads") == 3
    assert Path("target.png").read_bytes() == Path("old.png").read_bytes()
    assert Path("base/link.png").read_bytes() == Path("shots/link.png").read_bytes()
    assert not Path("base/old.png").is_symlink()


def test_an_update_keeps_a_baseline_that_is_in_use_under_another_name():
    for name in ("base/v2/a", "base/first", "base/shared", "base/twin", "base/unused"):
        save(f"{name}.png", PAGE)
    links = {"latest": "v2", "second.png": "first.png", "third.png": "second.png"}
    for link, target in (links | {"user.png": "shared.png", "twin2.png": "twin.png"}).items():
        Path("base", link).symlink_to(target)
    for name in ("latest/a", "third", "user"):
        save(f"shots/{name}.png", PAGE)
    for name in ("shared", "twin", "twin2"):
        save(f"shots/{name}.png", blotted(10))
    found = records(*COMPARE, "--update", "--prune", "--outputs", "none", code=1)
    done = {Path(r["input"]).stem: r["updated"] for r in found if r["updated"]}
    assert done == {"twin": "replaced", "twin2": "replaced", "unused": "removed"}
    for name in ("latest/a.png", "third.png", "user.png"):
        assert Path("base", name).read_bytes() == Path("shots", name).read_bytes()


def test_a_link_cannot_make_a_screenshot_its_own_baseline():
    save("shots/sub/a.png", PAGE), Path("base").mkdir()
    Path("base/sub").symlink_to("../shots/sub")
    assert "its own baseline" in records(*COMPARE, code=2)[0]["error"]


def test_a_mask_is_measured_and_checked_even_for_identical_files():
    blot = (blotted(10) == 0)[..., 0]
    for name, mask in (("clock", blot), ("inverted", ~blot), ("plain", None)):
        save(f"base/{name}.png", PAGE), save(f"shots/{name}.png", PAGE)
        if mask is not None:
            save(f"base/{name}.ignore.png", mask)
    clock, inverted, plain = records(*COMPARE, code=2)
    assert (clock["ignored"], plain["ignored"]) == (30 * 30 / (90 * 160), 0)
    assert inverted["error"].startswith("base/inverted.ignore.png: it hides 93.8% of the page")
    assert "shots/clock.png: same; 6.2% ignored\n" in run(*COMPARE, code=2).stdout


def test_a_part_of_a_suite_counts_the_missing_pages_and_keeps_their_baselines():
    for name in ("base/a", "shots/a", "base/elsewhere"):
        save(f"{name}.png", PAGE)
    part = (*COMPARE, "--allow-missing")
    done = run(*part, "--update", "--html", "r.html", "--junit", "r.xml")
    assert "2 pages: 1 missing, 1 same" in done.stderr
    assert "--prune" not in done.stderr
    (junit,) = ElementTree.parse("r.xml").getroot()
    assert [junit.get(count) for count in ("tests", "failures", "skipped")] == ["2", "0", "1"]
    tags = {case.get("name"): case[0].tag for case in junit}
    assert tags == {"shots/a.png": "system-out", "shots/elsewhere.png": "skipped"}
    assert "without --allow-missing" in refusal(*part, "--update", "--prune")
    save("shots/a.png", blotted(10)), save("shots/new.png", PAGE)
    statuses = by_name(records(*part, code=1), "status")
    assert statuses == {"a": "anomalous", "new": "anomalous", "elsewhere": "ok"}
    Path("base/twin.png").symlink_to("a.png")
    assert "also in use as base/twin.png" in run(*part, "--update", code=1).stderr
    assert Path("base/a.png").read_bytes() == Path("base/elsewhere.png").read_bytes()


def test_a_first_run_and_an_empty_one():
    shot = save("shots/a.png", PAGE)
    assert "add --update to create it" in refusal(*COMPARE)
    assert "Add --update" in refusal(*COMPARE, "--prune")
    assert "baseline added" in run(*COMPARE, "--update").stdout
    shot.unlink()
    assert "no image found" in refusal(*COMPARE, "--update", "--prune")
    assert Path("base/a.png").exists()


@pytest.mark.usefixtures("suite")
def test_a_cluster_gives_the_same_records():
    from distributed import LocalCluster

    local = records(*COMPARE, code=1)
    shutil.rmtree("embnorm-out")
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        remote = records(*COMPARE[:4], "--scheduler", cluster.scheduler_address, code=1)
    logging.disable(logging.NOTSET)
    assert [r | {"seconds": 0} for r in remote] == [r | {"seconds": 0} for r in local]
    assert len(files("embnorm-out")) == 3


def test_python_compares_arrays_and_files():
    assert compare(PAGE, PAGE).change == "same"
    found = pickle.loads(pickle.dumps(compare(blotted(10), PAGE)))
    assert found.anomalous is True
    assert repr(found).startswith("<Comparison changed: ")
    assert found.mask[30:60, 10:40].any()
    blot = (blotted(10) == 0)[..., 0]
    assert not compare(blotted(10), PAGE, ignore=blot).anomalous
    base = save("page.png", PAGE)
    save("page.ignore.png", blot), save("page.accepted/a.png", blotted(115))
    assert not compare(blotted(10), base).anomalous
    assert not compare(save("shot.png", blotted(115)), base).anomalous
    assert compare(blotted(60), base).anomalous
    with refused("hides 94.4%") as caught:  # Alone, each of the two masks leaves enough.
        compare(PAGE, "page.png", ignore=~blot & (np.indices(blot.shape)[0] < 85))
    assert caught.value.file == "ignore"
    for ignore, why in ((blot[1:], "160x89 pixels"), (~blot, "hides 93.8%")):
        save("page.ignore.png", ignore)
        with refused(why) as caught:
            compare(PAGE, base)
        assert caught.value.file == "page.ignore.png"
    with refused("no such file") as caught:
        compare(PAGE, "none.png")
    assert caught.value.file == Path("none.png")
