"""Review a line that is running."""

import signal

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
