"""`detect --stdin` and `--watch`, and the record that a gate leaves."""

import csv
import hashlib
import io
import json
import os
import queue
import re
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest
from PIL import Image

from embnorm_cli.files.stamps import read_stamp
from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.run.scenes import open_parts
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.helpers import COMMAND, part, records, refusal, run, spotted, texture, wait_for

GATE = ("--fail-above", "15")


def encoded(pixels, form="PNG"):
    Image.fromarray(pixels).save(file := io.BytesIO(), form)
    return file.getvalue()


GOOD, OTHER_GOOD = encoded(texture(0)), encoded(texture(1))
BAD, OTHER_BAD = encoded(spotted(0)), encoded(spotted(1))


def sha(data):
    return hashlib.sha256(data).hexdigest()


def put(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)


def rows(name):
    return list(csv.DictReader(Path(name).read_text("utf-8-sig").splitlines()))


class Line:
    """A live run, whose answers are read while it goes on."""

    def __init__(self, process):
        self.process, self.answers = process, queue.Queue()
        self.reader = threading.Thread(target=lambda: [*map(self.answers.put, process.stdout)])
        self.reader.start()

    def answer(self):
        return json.loads(self.answers.get(timeout=120))

    def ask(self, line):
        self.process.stdin.write(os.fsencode(line) + b"\n")
        self.process.stdin.flush()
        return self.answer()

    def expect(self, name, status, data):
        record = self.answer()
        assert (record["input"], record["status"]) == (name, status), record
        assert record["sha256"] == (None if data is None else sha(data))
        return record

    def end(self, code, by=None):
        self.process.send_signal(by) if by else self.process.stdin.close()
        assert self.process.wait(120) == code
        self.reader.join()
        text = Path("stderr").read_text()
        assert "Traceback" not in text
        assert "internal fault" not in text
        return text


@contextmanager
def live(*arguments, env=None):
    with (
        Path("stderr").open("w") as errors,
        subprocess.Popen(
            [*COMMAND, "detect", *arguments, "--json"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=errors,
            env={**os.environ, **(env or {})},
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
    ):
        try:
            wait_for(lambda: "ready" in Path("stderr").read_text() or process.poll() is not None)
            yield Line(process)
        finally:
            process.kill()


def test_stdin_answers_each_line_and_a_bad_one_costs_one_error():
    odd = os.fsdecode(b"caf\xe9 one.png")
    put(odd, GOOD), put("two/1.png", GOOD), put("two/2.png", BAD), Path("empty").mkdir()
    with live("--stdin", *GATE, "--csv", "a.csv", "--outputs", "none") as line:
        assert line.ask(f"\n  \r\n{odd}\r")["input"] == odd
        assert [line.ask("two")["status"], line.answer()["status"]] == ["ok", "anomalous"]
        for name in ("empty", "deleted.png", "a\0b", "x" * 5000):
            record = line.ask(name)
            assert (record["input"], record["status"], record["sha256"]) == (name, "error", None)
        put("slow.png", BAD[:500])
        assert (r := line.ask("slow.png"))["status"] == "error"
        assert r["sha256"] == sha(BAD[:500])
        put(".draft", BAD), Path(".draft").replace("slow.png")
        assert (r := line.ask("slow.png"))["status"] == "anomalous"
        assert r["evidence"] is None
        assert line.end(2).count("embnorm: error:") == 5
    assert len(rows("a.csv")) == 9
    assert not Path("embnorm-out").exists()


def test_a_reused_name_keeps_every_reject_and_the_reports_tell_them_apart():
    frames, found = [GOOD, OTHER_GOOD, BAD, OTHER_BAD, GOOD, BAD], []
    with live("--stdin", *GATE, "-o", "out", "--junit", "a.xml", "--html", "a.html") as line:
        for data in frames:
            put("f.png", data)
            found.append(line.ask("f.png"))
        put("b/f.png", OTHER_GOOD)
        elsewhere = line.ask("b/f.png")
        line.end(1)
    stems = ["f", "f", "f", f"f_{sha(OTHER_BAD)[:8]}", f"f_{sha(GOOD)[:8]}", "f"]
    assert [r["overlay"] for r in found] == [f"out/{stem}_overlay.png" for stem in stems]
    assert elsewhere["overlay"] == f"out/f_{sha(OTHER_GOOD)[:8]}_overlay.png"
    marked = re.findall(r'data-input="([^"]*)"', Path("a.html").read_text())
    for data, record in zip(frames, found, strict=True):
        if data in (BAD, OTHER_BAD):
            assert Path(record["evidence"]).read_bytes() == data
            assert read_stamp(Path(record["overlay"]))["sha256"] == sha(data)
            assert record["evidence"] in marked
        else:
            assert (record["status"], record["evidence"]) == ("ok", None)
    assert len({case.get("name") for case in ElementTree.parse("a.xml").iter("testcase")}) == 7


@pytest.mark.slow
def test_a_crash_costs_one_file_and_the_record_names_the_model_that_judged(weights):
    for seed in range(4):
        put(f"good/{seed}.png", encoded(part(seed)))
    put("a.png", encoded(part(9)))
    run("fit", "good", "-o", "m.embnorm")
    digest = sha(Path("m.embnorm").read_bytes())
    with live("--stdin", "--profile", "m.embnorm", "--csv", "a.csv") as line:
        first = line.ask("a.png")
        put("m.embnorm", b"another model")
        children = psutil.Process(line.process.pid).children()
        (worker,) = [one for one in children if "spawn_main" in " ".join(one.cmdline())]
        worker.suspend()
        threading.Timer(1, worker.kill).start()
        crashed = line.ask("a.png")
        assert "crashed" in crashed["error"]
        again = line.ask("a.png")
        line.end(130, signal.SIGTERM)
    assert again["score"] == first["score"]
    for record in (first, crashed, again, *rows("a.csv")):
        assert (record["model"], record["model_sha256"]) == ("m.embnorm", digest)
        assert record["sha256"] == sha(Path("a.png").read_bytes())


@pytest.mark.slow
def test_watch_judges_each_arrival_once_and_only_when_it_is_whole():
    put("in/there.png", GOOD), put("in/broken.png", BAD[:300])
    with live("in", "--watch", "--recursive", *GATE, "-o", "in", "--csv", "in/a.csv") as line:
        line.expect("in/there.png", "ok", GOOD)
        line.expect("in/broken.png", "error", BAD[:300])
        put("in/broken.png", BAD)
        line.expect("in/broken.png", "anomalous", BAD)

        for start in range(0, len(OTHER_BAD), 1000):
            with Path("in/slow.png").open("ab") as file:
                file.write(OTHER_BAD[start : start + 1000])
            time.sleep(0.4)
        line.expect("in/slow.png", "anomalous", OTHER_BAD)

        for draft, name in (("in/.hidden.png", "in/a.png"), ("in/b.png.tmp", "in/b.png")):
            put(draft, GOOD), time.sleep(0.4), Path(draft).replace(name)
            line.expect(name, "ok", GOOD)

        put("in/a.png", GOOD), line.expect("in/a.png", "ok", GOOD), put("in/a.png", BAD)
        line.expect("in/a.png", "anomalous", BAD)

        put("in/gone.png", BAD[:300]), time.sleep(0.6), Path("in/gone.png").unlink()
        line.expect("in/gone.png", "error", BAD[:300])

        put("in/cut.png", BAD[:300]), time.sleep(1), put("in/cut.png", OTHER_GOOD)
        line.expect("in/cut.png", "error", BAD[:300])
        line.expect("in/cut.png", "ok", OTHER_GOOD)

        for name in ("in/new/deep/c.png", os.fsdecode(b"in/caf\xe9.png"), "in/last.png"):
            put(name, GOOD)
            line.expect(name, "ok", GOOD)
        line.end(130, signal.SIGINT)
        assert line.answers.empty()
    assert len(rows("in/a.csv")) == 14


@pytest.mark.slow
def test_frames_lost_behind_a_busy_worker_are_errors_in_the_reports():
    Path("in").mkdir()
    with live("in", "--watch", *GATE, "--junit", "a.xml", "--outputs", "none") as line:
        children = psutil.Process(line.process.pid).children()
        (worker,) = [one for one in children if "spawn_main" in " ".join(one.cmdline())]
        worker.suspend()
        try:
            for name, data in (("a", GOOD), ("b", BAD), ("b", GOOD), ("c", BAD)):
                put(f"in/{name}.png", data), time.sleep(0.5)
            Path("in/c.png").rename("c.png"), time.sleep(0.5)
        finally:
            worker.resume()
        line.expect("in/a.png", "ok", GOOD)
        assert "replaced" in line.expect("in/b.png", "error", None)["error"]
        assert "renamed" in line.expect("in/c.png", "error", None)["error"]
        line.expect("in/b.png", "ok", GOOD)
        line.end(130, signal.SIGINT)
    assert ElementTree.parse("a.xml").getroot().get("errors") == "2"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file is open")
@pytest.mark.parametrize("env", [{}, {"WATCHFILES_FORCE_POLLING": "1"}], ids=["events", "polling"])
@pytest.mark.slow
def test_watch_waits_for_a_file_that_got_its_size_first_and_ends_with_its_folder(env):
    data = encoded(spotted(), "BMP")
    Path("in").mkdir()
    with live("in", "--watch", *GATE, "--junit", "a.xml", env=env) as line:
        with Path("in/a.bmp").open("wb", buffering=0) as file:
            file.write(data[:2000]), file.truncate(len(data)), time.sleep(1)
            file.write(data[2000:])
        line.expect("in/a.bmp", "anomalous", data)
        shutil.rmtree("in")
        assert "error: in: the watched folder was removed" in line.end(2)
    assert ElementTree.parse("a.xml").getroot().get("errors") == "1"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "Missing argument"),
        (". --stdin --watch", "Keep one"),
        ("--stdin --together", "--together needs all"),
        ("--stdin --scheduler nowhere", "--scheduler does not apply"),
        ("--stdin --jobs 2", "--jobs does not apply"),
        ("--watch", "one folder"),
        ("nowhere --watch", "no such folder"),
        (". --watch --stack traces", "--stack traces joins"),
        ("a.png --keep anomalous", "needs a gate"),
        ("a.png --min-flaw 9", "needs a gate"),
        ("a.png --fail-above 9 --keep some", "--keep"),
        ("--stdin --fail-above 9 --quiet", "nothing was checked"),
    ],
)
@pytest.mark.slow
def test_what_cannot_work_is_refused_in_one_line(arguments, words):
    assert words in refusal("detect", *arguments.split(), input="\n")


@pytest.mark.slow
def test_a_batch_under_a_gate_leaves_a_record_and_keeps_only_and_all_rejects():
    put("in/a.png", BAD), put("in/b.png", GOOD), put("in/c.png", b"junk")
    options = ["detect", "in", *GATE, "--keep", "anomalous", "-o", "out", "--jobs", "1"]
    before = datetime.now(UTC).replace(microsecond=0)
    found = records(*options, "--csv", "a.csv", "--regions-csv", "b.csv", code=2)
    assert [r["sha256"] for r in found] == [sha(BAD), sha(GOOD), sha(b"junk")]
    for record, row in zip(found, rows("a.csv"), strict=True):
        assert re.fullmatch(r".{19}\.\d{3}Z", record["time"])
        assert before <= datetime.fromisoformat(record["time"]) <= datetime.now(UTC)
        assert (row["time"], row["sha256"], row["model"]) == (record["time"], record["sha256"], "")
    assert rows("b.csv")[0]["sha256"] == sha(BAD)
    assert {path.name[:2] for path in Path("out").iterdir()} == {"a_"}
    put("in/a.png", OTHER_BAD)
    assert sha(OTHER_BAD)[:8] in records(*options, code=2)[0]["overlay"]
    assert read_stamp(Path("out/a_overlay.png"))["sha256"] == sha(BAD)
    assert "1 resumed" in run(*options, "--resume", code=2).stderr
    assert "sha256" not in records("detect", "in/b.png", "--outputs", "none")[0]


def test_a_finding_under_min_flaw_passes_and_says_so_also_when_resumed():
    put("a.png", BAD)
    for more in ([], ["--resume"]):
        line = run("detect", "a.png", *GATE, "--min-flaw", "4000", *more).stdout
        assert re.match(r"a.png: ok, .* is above 15, but .* under --min-flaw 4000", line)


@pytest.mark.parametrize(("rereads", "status"), [(0, "error"), (1, "anomalous")])
def test_a_file_that_changes_while_it_is_read_is_read_again_or_an_error(rereads, status):
    def opener(job, monitor):
        if Path("a.png").read_bytes() == GOOD:
            put("a.png", BAD)
        return open_parts(job, monitor)

    put("a.png", GOOD)
    request = Request(Wanted(audited=True, rereads=rereads))
    job = Job(Input(Path("a.png")), Alone(Settings(threshold=15)), request)
    (outcome,) = process(job, SILENT, opener)
    assert outcome.record["status"] == status
    assert outcome.record["sha256"] == (sha(BAD) if rereads else None)
