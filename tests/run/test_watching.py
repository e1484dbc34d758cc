"""Every arrival in a watched folder gets one answer or one error. The judge just reads the file."""

import os
import shutil
import sys
import time
from contextlib import closing
from pathlib import Path

import pytest
import watchfiles

from embnorm_cli.reports.record import Outcome, new_record
from embnorm_cli.run.watching import Watch
from embnorm_cli.support.monitor import SILENT
from tests.helpers import refused

A, B = b"a" * 100, b"b" * 100
linux = pytest.mark.skipif(sys.platform != "linux", reason="it needs Linux's events and leases")


def put(name, data=A):
    Path(name).write_bytes(data)


@pytest.fixture
def watch():
    Path("in").mkdir()
    with closing(Watch(Path("in"), Path("out"), SILENT, recursive=True)) as one:
        yield one


def busy(watch, seconds=0.3):
    """As while another image is judged. Several looks are made, however slow the machine is."""
    for _ in range(3):
        end = time.monotonic() + seconds / 3
        watch.look()
        while time.monotonic() < end:
            watch.look()


def answers(watch):
    """Each name with its content or the start of its error, up to a last file."""

    def judge(item):
        return [Outcome(new_record(str(item.path), "", "ok", content=item.path.read_bytes()))]

    busy(watch), put("in/last.png")
    found = []
    for outcomes in watch.answers(judge):
        for record in (outcome.record for outcome in outcomes):
            if (name := Path(record["input"]).stem) == "last":
                return found
            found.append((name, record.get("content") or record["error"].split(" before")[0]))
    raise AssertionError("the answers ended")


@pytest.mark.parametrize("polling", ["false", "true"])
def test_the_same_bytes_get_an_answer_each_time(watch, monkeypatch, polling):
    monkeypatch.setenv("WATCHFILES_FORCE_POLLING", polling)
    for step in range(2):
        put("in/a.png")
        os.utime("in/a.png", ns=(0, 10**18 + step))  # Within one second.
        assert answers(watch) == [("a", A)]


@pytest.mark.parametrize("data", [A, B, B * 2], ids=["same", "other", "longer"])
@pytest.mark.parametrize("name", ["in/a.png", "in/a.tmp"], ids=["in place", "renamed onto"])
def test_a_file_that_is_replaced_before_its_turn_is_an_error(watch, name, data):
    put("in/a.png"), busy(watch)
    put(name, data), Path(name).replace("in/a.png")
    assert answers(watch) == [("a", "it was replaced"), ("a", data)]


@linux
def test_frames_that_come_too_fast_to_rest_are_counted(watch):
    for data in (A, B, A):
        put("in/a.png", data), watch.look()
    assert answers(watch) == [("a", "it was replaced")] * 2 + [("a", A)]


@pytest.mark.parametrize("seconds", [pytest.param(0, marks=linux), 0.3], ids=["unseen", "seen"])
@pytest.mark.parametrize("target", [None, "a.png", "in/a.tmp"])
def test_a_file_that_leaves_before_its_turn_is_an_error(watch, target, seconds):
    watch.look(), put("in/a.png")
    if seconds:
        busy(watch, seconds)
    Path("in/a.png").rename(target) if target else Path("in/a.png").unlink()
    if not seconds:  # A file that came in the same instant would be taken for this one.
        watch.look()
    put("in/b.png", B)
    assert answers(watch) == [("a", "it was renamed or deleted"), ("b", B)]


@linux
def test_a_file_that_is_moved_in_does_not_excuse_a_lost_one(watch):
    watch.look(), put("in/a.png"), Path("in/a.png").unlink()
    put("in/b.tmp", B), Path("in/b.tmp").rename("in/b.png")
    assert answers(watch) == [("a", "it was renamed or deleted"), ("b", B)]


@pytest.mark.parametrize("seconds", [0, 0.3], ids=["unseen", "seen"])
@pytest.mark.parametrize("draft", ["in/a.png.part", "in/tmp8x.png", "elsewhere.png"])
def test_writing_and_then_renaming_gives_one_answer(watch, draft, seconds):
    watch.look(), put(draft)
    if seconds:
        busy(watch, seconds)
    Path(draft).rename("in/a.png")
    assert answers(watch) == [("a", A)]


def test_a_file_that_grows_or_gets_its_times_afterwards_is_one_arrival(watch):
    put("in/a.png"), busy(watch)
    with Path("in/a.png").open("ab") as file:
        file.write(B)
    put("in/b.png"), watch.look(), shutil.copystat("in", "in/b.png"), Path("in/b.png").chmod(0o600)
    assert answers(watch) == [("a", A + B), ("b", A)]


def test_a_file_that_is_cleared_away_after_its_answer_is_no_error(watch):
    put("in/a.png")
    assert answers(watch) == [("a", A)]
    Path("in/a.png").unlink()
    assert answers(watch) == []


@pytest.mark.parametrize("error", [OSError("watch limit reached"), PermissionError()])
def test_only_a_closed_subfolder_is_passed_over_when_the_watch_is_set(watch, monkeypatch, error):
    def failing(*paths, real=watchfiles.watch, **options):
        if not options["ignore_permission_denied"]:
            raise error
        return real(*paths, **options)

    monkeypatch.setattr(watchfiles, "watch", failing)
    put("in/a.png")
    if isinstance(error, PermissionError):
        assert answers(watch) == [("a", A)]
    else:
        with refused("watch limit", "--stdin"):
            watch.look()


def test_a_subfolder_that_cannot_be_listed_and_a_broken_link_are_one_error_each(watch, monkeypatch):
    def scandir(path, real=os.scandir):
        if Path(path).name == "closed":
            raise PermissionError(13, "Permission denied")
        return real(path)

    Path("in/closed").mkdir(), Path("in/link.png").symlink_to("nowhere")
    with monkeypatch.context() as patch:
        patch.setattr(os, "scandir", scandir)
        assert [name for name, _ in answers(watch)] == ["closed", "link"]
