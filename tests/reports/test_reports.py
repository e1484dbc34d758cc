"""Every report from one run with awkward names, a finding, a clean image and a bad file."""

import csv
import io
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

from embnorm_cli.reports.ci import write_junit
from tests.helpers import run, save, spotted, texture

FLAWED, CLEAN, BAD = (
    '=SUM(1,2)"<img src=x onerror=alert(1)>.png',
    "::猫|*é*.png",
    "50%\n\x01,\udcff.png",
)
GITLAB = r"\[\[ATTACHMENT\|(.+?)\]\]"
BAD_SHOWN = r"50%\n\x01,\xff.png"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    save(folder / FLAWED, spotted()), save(folder / CLEAN, texture())
    (folder / BAD).touch()
    reports = "--csv i.csv --regions-csv r.csv --junit j.xml --html p.html --github"
    env = {"GITHUB_STEP_SUMMARY": "summary.md", "GITHUB_WORKSPACE": str(folder)}
    done = run(
        "detect",
        CLEAN,
        FLAWED,
        BAD,
        "--fail-above",
        "8",
        *reports.split(),
        code=2,
        cwd=folder,
        env=env,
    )
    return folder, done.stdout


def rows(path):
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_keeps_names_as_text(reported):
    images, regions = rows(reported[0] / "i.csv"), rows(reported[0] / "r.csv")
    assert [(row["input"], row["status"]) for row in images] == [
        (CLEAN, "ok"), (f"'{FLAWED}", "anomalous"), (BAD_SHOWN, "error"),
    ]  # fmt: skip
    assert len(regions) == int(images[1]["regions"])
    assert [regions[0][key] for key in ("score", "row", "col")] == [
        images[1][key] for key in ("score", "row", "col")
    ]


def test_junit_has_a_case_an_image(reported):
    suite = ElementTree.parse(reported[0] / "j.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert [(case.get("name"), case[0].tag) for case in suite] == [
        (CLEAN, "system-out"), (FLAWED, "failure"), (BAD_SHOWN, "error"),
    ]  # fmt: skip


def test_gitlab_gets_the_overlay_of_a_failure(reported):
    case = ElementTree.parse(reported[0] / "j.xml").find(".//failure/..")
    (path,) = re.findall(GITLAB, case.findtext("system-out", ""))
    assert path == f"embnorm-out/{FLAWED.removesuffix('.png')}_overlay.png"
    assert (reported[0] / path).is_file()


def test_only_an_overlay_is_attached_and_from_the_projects_folder(monkeypatch):
    def attached(**fields):
        settings = {"quantile": None}
        scored = {"kind": "image", "score": 1, "threshold": 1, "regions": [], "settings": settings}
        write_junit(file := io.BytesIO(), [{"input": "a.png", "part": None} | scored | fields])
        texts = ElementTree.fromstring(file.getvalue()).iter("system-out")
        return [path for one in texts for path in re.findall(GITLAB, one.text)]

    monkeypatch.setenv("CI_PROJECT_DIR", str(Path.cwd().parent))
    assert attached(status="anomalous", overlay="o/a[1].png") == [f"{Path.cwd().name}/o/a[1].png"]
    assert attached(status="anomalous", overlay="o/key]]_overlay.png") == []
    for name in ("[[ATTACHMENT|key]]", "[[[ATTACHMENT|key]]"):
        assert attached(status="ok", dataset=name) == []


def test_github_gets_escaped_annotations_and_a_summary(reported):
    bad, flawed = [line for line in reported[1].splitlines() if line.startswith("::")]
    assert bad.startswith(r"::error file=50%25%0A\x01%2C\xff.png,title=embnorm not processed::")
    assert flawed.startswith("::error file==SUM(1%2C2)")
    table = [
        line
        for line in (reported[0] / "summary.md").read_text().splitlines()
        if line.startswith("|")
    ]
    assert [line.count("|") for line in table] == [4] * 5
    assert not re.search("[<*]", "".join(table))
