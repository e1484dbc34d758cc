"""Review a line that is running."""

import signal
from pathlib import Path

from embnorm_cli.image.scorer import Alone
from embnorm_cli.reports.record import Outcome, Run
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.run.live_page import LivePage
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.reports.browsing import one, press, rows_of, saved, visit
from tests.run.test_live import BAD, GATE, OTHER_BAD, live, put, sha
from tests.run.test_live_page import page_with


def test_a_mark_survives_the_rewritten_page_also_under_a_reused_name(browser):
    with live("--stdin", *GATE, "--html", "p.html") as line:
        put("f.png", BAD), line.ask("f.png"), page_with("f.png #1")
        visit(browser)
        one(browser, "main .finding").click(), press(browser, "f")
        put("f.png", OTHER_BAD), line.ask("f.png"), page_with("f.png #2")
        visit(browser, "p.html"), browser.refresh()
        rows = rows_of(saved(browser, "#download", "marks.csv"))
        line.end(130, signal.SIGINT)
    assert {row["input"]: row["mark"] for row in rows} == {
        f"embnorm-out/f_{sha(BAD)[:8]}_evidence.png": "false",
        f"embnorm-out/f_{sha(OTHER_BAD)[:8]}_evidence.png": "",
    }


def test_the_mark_of_a_reject_that_a_full_page_drops_stays_in_the_download(browser):
    put("a.png", BAD)
    job = Job(Input(Path("a.png")), Alone(Settings(threshold=15)), Request(Wanted(previews=True)))
    (weak,) = process(job, SILENT)
    page = LivePage(Path("p.html"), Run("embnorm", "--fail-above", 15), 0, SILENT)
    page.add(weak), page_with("a.png"), visit(browser)
    one(browser, "main .finding").click(), press(browser, "f")
    for number in range(1001):
        page.add(Outcome(weak.record | {"input": f"{number}.png", "score": 1e6}))
    assert "<h2>a.png" not in page_with("1000.png")
    page.close(), visit(browser), browser.refresh()
    (row,) = rows_of(saved(browser, "#download", "marks.csv"))
    assert (row["input"], row["mark"], row["picture"]) == ("a.png", "false", weak.preview.digest)
