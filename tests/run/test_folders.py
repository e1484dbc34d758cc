"""Many files: order, errors, killed workers and resuming."""

import json
import logging
import subprocess
from pathlib import Path

import psutil
import pytest

from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.cluster import run_on_cluster
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import DETECT, Job
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import SILENT
from tests.helpers import COMMAND, records, refusal, run, save, spotted, wait_for

OUT = Path("embnorm-out")


@pytest.fixture
def folder():
    """The last two take a while, so that two workers are still busy when a test kills one."""
    shapes = [(56, 72)] * 6 + [(700, 700)] * 2
    return [save(f"in/{i}.png", spotted(i, shape)) for i, shape in enumerate(shapes)]


def timeless(found):
    return [{**record, "seconds": 0, "time": 0} for record in found]


def started(*options):
    command = [*COMMAND, "detect", "in", "--json", *options]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def test_a_tree_is_mirrored_and_what_is_passed_over_is_counted():
    for name in ("in/a.png", "in/sub/a.png", "in/.hidden.png"):
        save(name, spotted())
    Path("in/notes.txt").write_text("notes")
    found = records("detect", "in", "--recursive", "-o", "in/out")
    assert [record["mask"] for record in found] == ["in/out/a_mask.png", "in/out/sub/a_mask.png"]
    Path("in/broken.jpg").write_text("no image")
    done = run("detect", "in", "--recursive", "-o", "in/out", code=2)
    assert len(done.stdout.splitlines()) == 2
    assert (
        "3 images: 2 scored, 1 error; 8 passed over (1 hidden, 1 not an image, 6 own output)"
        in done.stderr
    )


def test_a_run_that_finds_no_image_is_an_error_in_its_report_too():
    Path("in/sub").mkdir(parents=True)
    assert "in: no image found. Add --recursive" in refusal("detect", "in", "--junit", "j.xml")
    assert 'errors="1"' in Path("j.xml").read_text()


@pytest.mark.slow
def test_order_and_results_do_not_depend_on_the_jobs(folder):
    one, three = (timeless(records("detect", "in", "--jobs", n)) for n in (1, 3))
    assert [record["input"] for record in one] == list(map(str, folder))
    assert one == three


def test_a_killed_worker_costs_one_file(folder):
    process = started("--jobs", "2")
    first = process.stdout.readline()
    workers = [
        p for p in psutil.Process(process.pid).children() if "spawn_main" in " ".join(p.cmdline())
    ]
    workers[0].kill()
    found = [json.loads(line) for line in [first, *process.stdout]]
    assert process.wait() == 2
    assert [record["input"] for record in found] == list(map(str, folder))
    (lost,) = [record for record in found if record["status"] == "error"]
    assert "killed" in lost["error"]


@pytest.mark.slow
def test_resume_after_a_kill_redoes_only_what_is_missing_damaged_or_changed(folder):
    process = started("--jobs", "1", "--fail-above", "5")
    for _ in range(4):
        process.stdout.readline()
    children = psutil.Process(process.pid).children()
    process.kill()
    process.communicate()
    wait_for(
        lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in children)
    )
    assert not (OUT / "7_mask.png").exists()

    save("in/1.png", spotted(99))
    for name in ("2_heatmap.tif", "3_overlay.png"):
        (OUT / name).write_bytes((OUT / name).read_bytes()[:-300])
    before = [(OUT / f"{i}_mask.png").stat().st_ino for i in range(4)]
    resumed = records("detect", "in", "--fail-above", "5", "--resume", "--html", "r.html", code=1)
    after = [(OUT / f"{i}_mask.png").stat().st_ino for i in range(4)]
    assert [a == b for a, b in zip(before, after, strict=True)] == [True, False, False, False]
    fresh = records("detect", "in", "--fail-above", "5", "--html", "f.html", code=1)
    assert timeless(resumed) == timeless(fresh)
    pictures = [Path(name).read_text().count(";base64,") for name in ("r.html", "f.html")]
    assert pictures[0] == pictures[1] >= 16
    assert "8 resumed" in run("detect", "in", "--fail-above", "5", "--resume", code=1).stderr
    assert "resumed" not in run("detect", "in", "--resume").stderr


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_results(folder, tmp_path):
    dask = [COMMAND[0], "-m", "dask"]
    common = [
        "--scheduler-file",
        tmp_path / "scheduler.json",
        "--host",
        "127.0.0.1",
        "--no-dashboard",
    ]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": tmp_path / "in"}
    any_port = ["--dashboard-address", "127.0.0.1:0"]
    cluster = [subprocess.Popen([*dask, "scheduler", "--port", "0", *common, *any_port], **quiet)]
    try:
        worker = [*dask, "worker", "--nthreads", "1", "--no-nanny", *common, *any_port]
        cluster += [subprocess.Popen(worker, **quiet) for _ in range(2)]
        wait_for(lambda: common[1].exists() and common[1].read_text().rstrip().endswith("}"))
        address = json.loads(common[1].read_text())["address"]
        from distributed import Client

        with Client(address) as client:
            client.wait_for_workers(2, timeout=120)
        process = started("--scheduler", address)
        # A cluster takes the jobs in any order, so the first line may come when all are done.
        wait_for(lambda: list(OUT.glob("*_mask.png")))
        cluster[1].kill()
        assert len(list(OUT.glob("*_mask.png"))) < len(folder)
        remote = [json.loads(line) for line in process.stdout]
        assert process.wait() == 0
        cut_off = started("--scheduler", address, "-o", "cut")
        wait_for(lambda: list(Path("cut").glob("*_mask.png")))
        cluster[0].kill()
        assert cut_off.wait() == 2
        (line,) = cut_off.stderr.read().splitlines()
        assert "lost the Dask scheduler" in line
    finally:
        for member in cluster:
            member.kill()
            member.wait()
    files = {path: path.read_bytes() for path in OUT.glob("[!.]*")}
    assert timeless(remote) == timeless(records("detect", "in"))
    assert files == {path: path.read_bytes() for path in OUT.glob("[!.]*")}
    brief = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    assert "cannot reach" in refusal("detect", "in", "--scheduler", address, env=brief)


def test_on_a_cluster_each_job_keeps_its_own_scorer():
    from distributed import LocalCluster

    source = Input(save("a.png", spotted()))
    jobs = [Job(source, Alone(Settings(eigenvectors=range(count)))) for count in (5, 9)]
    options = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        results = list(run_on_cluster(DETECT, jobs, cluster.scheduler_address, SILENT))
    logging.disable(logging.NOTSET)
    assert [outcome.record["settings"]["I"] for (outcome,) in results] == [5, 9]
