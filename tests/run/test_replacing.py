"""What a run may replace or remove, and what it must leave."""

import io
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin

from embnorm_cli.files.atomic import require_replaceable
from embnorm_cli.files.stamps import read_stamp
from embnorm_cli.image.scorer import Alone
from embnorm_cli.run.detect import process
from embnorm_cli.run.discover import Input
from embnorm_cli.run.job import Job, Request, Wanted
from embnorm_cli.run.plan import plan_jobs
from embnorm_cli.settings import Settings
from embnorm_cli.support.monitor import Monitor
from tests.helpers import ROOT, refusal, refused, run, save, spotted, texture

OUT, RELEASED = Path("out"), ROOT / "tests" / "released"
ALL = ("heatmap", "mask", "overlay", "labels")
KEEPING = {"only_failures": True, "keeps_rejects": True, "gate": 10.0}
REPORTS = {
    "--csv": "a.csv",
    "--regions-csv": "b.csv",
    "--contacts": "c.csv",
    "--junit": "j.xml",
    "--html": "p.html",
}


def detect(name="a.png", *, outputs=ALL, gate=None, live=False, **wanted):
    """The first record, and all that was said."""
    scorer = Alone(Settings(eigenvectors=range(20), threshold=gate))
    request, source, said = Request(Wanted(outputs, **wanted)), Input(Path(name)), []
    (job,) = plan_jobs([source], scorer, request, OUT, [])
    job = Job(source, scorer, request, job.stem) if live else job
    record = process(job, Monitor(note=said.append))[0].record
    return record, " ".join([*said, record.get("error", "")])


def contents():
    return {path.name: path.read_bytes() for path in OUT.iterdir()}


def edit(path, **options):
    """Change one pixel, as an editor that keeps the stamp would."""
    if path.suffix == ".png":
        with Image.open(path) as image:
            (info := PngImagePlugin.PngInfo()).add_text("embnorm", image.info["embnorm"])
            pixels = np.array(image)
        pixels[0, 0] ^= 255
        Image.fromarray(pixels).save(path, pnginfo=info)
    else:
        with tifffile.TiffFile(path) as tiff:
            pixels, text = tiff.asarray(), tiff.pages.first.description
        pixels[0, 0] += 1
        tifffile.imwrite(path, pixels, description=text, metadata=None, **options)
    assert read_stamp(path)


@pytest.mark.parametrize("flag", REPORTS)
def test_a_report_replaces_no_profile_model_or_marks(flag):
    save("a.png", spotted())
    theirs = ["profile_v1.json", "model_v1.embnorm", "marks_1_2.csv"]
    name = theirs[list(REPORTS).index(flag) % 3]
    shutil.copy(RELEASED / name, "mine.csv")
    assert "--overwrite" in refusal("detect", "a.png", flag, "mine.csv")
    assert Path("mine.csv").read_bytes() == (RELEASED / name).read_bytes()


@pytest.mark.slow
def test_a_report_replaces_its_own_kind_an_empty_file_and_with_overwrite_all_but_an_input():
    command = ["detect", save("a.png", spotted()), "--I", 5]
    asked = [word for pair in REPORTS.items() for word in pair]
    shutil.copy(RELEASED / "run/images.csv", "a.csv")
    shutil.copy(RELEASED / "run/regions.csv", "b.csv")
    Path("j.xml").touch()
    run(*command, *asked)
    run(*command, *asked)
    assert "no table of images" in refusal(*command, "--csv", "b.csv")
    assert "no review page" in refusal("compare", ".", "--baseline", "old", "--html", "j.xml")
    header, first, *_ = Path("c.csv").read_text("utf-8").splitlines()
    Path("c.csv").write_text(f"{header}\n{first[:-1]}real,\n", "utf-8")
    assert "without marks" in refusal(*command, "--contacts", "c.csv")
    Path("a.csv").write_text("input,part,status,score,threshold,row,col,my verdict\n")
    assert "--overwrite" in refusal(*command, "--csv", "a.csv")
    run(*command, "--csv", "j.xml", "--overwrite")
    assert "a.png" in Path("j.xml").read_text("utf-8").splitlines()[1]
    assert "would be lost" in refusal(*command, "--csv", "a.png", "--overwrite")


def test_geojson_is_ours_only_if_it_lists_contacts():
    from embnorm_cli.cli.reporting import GEOJSON
    from embnorm_cli.reports.geojson import write_geojson

    for contacts in ([], [{"rank": 1, "input": "a.xtf", "footprint": None}]):
        write_geojson(file := io.BytesIO(), contacts)
        Path("c.json").write_bytes(file.getvalue())
        assert GEOJSON.describes(Path("c.json"))
    Path("c.json").write_bytes(file.getvalue().replace(b"rank", b"buoy"))
    assert not GEOJSON.describes(Path("c.json"))


def test_a_profile_or_a_model_replaces_only_a_profile_or_a_model():
    Path("wide.json").write_text((RELEASED / "profile_v1.json").read_text(), "utf-16")
    for name in ("profile_v1.json", "model_v1.embnorm", "model_v2_washers.embnorm"):
        require_replaceable(Path(shutil.copy(RELEASED / name, ".")), [])
    require_replaceable(Path("wide.json"), [])
    for name in ("marks_1_2.csv", "run/images.csv", "heatmaps.npz", "run/records.jsonl"):
        with refused("no profile or model"):
            require_replaceable(Path(shutil.copy(RELEASED / name, ".")), [])


@pytest.mark.parametrize("resume", [False, True])
@pytest.mark.parametrize("name", ["labels.tif", "heatmap.tif", "mask.png", "overlay.png"])
def test_an_edited_output_is_replaced_only_with_overwrite(name, resume):
    save("a.png", spotted())
    detect()
    first = contents()
    edit(OUT / f"a_{name}", software="embnorm", compression="zlib")
    edited = contents()
    assert f"a_{name} was edited" in detect(resume=resume)[1]
    assert contents() == edited
    detect(overwrite=True)
    assert contents() == first


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("cells_labels.tif", {"software": "embnorm", "compression": "zlib"}),
        ("part_heatmap.tif", {}),
        ("part_mask.png", {}),
    ],
)
def test_an_edited_output_with_stamp_1_is_not_replaced(name, options):
    shutil.copytree(RELEASED / "run", ".", dirs_exist_ok=True)
    edit(OUT / name, **options)
    before = contents()
    assert f"{name} was edited" in detect("cells.tif" if "cells" in name else "part.png")[1]
    assert contents() == before


def test_a_damaged_output_is_replaced_but_a_jpeg_under_its_name_is_not():
    save("a.png", spotted())
    detect()
    first = contents()
    (OUT / "a_overlay.png").write_bytes(first["a_overlay.png"][:-300])
    detect()
    assert contents() == first
    save(OUT / "a_overlay.png", texture(), format="JPEG")
    assert "--overwrite" in detect()[1]


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize(
    ("then", "left"),
    [
        ({"outputs": ("mask",)}, {"a_mask.png"}),
        ({"outputs": ("mask",), "mask_format": "tif"}, {"a_mask.tif"}),
        (KEEPING, set()),
    ],
)
def test_the_results_of_an_earlier_version_are_removed(then, left, live):
    save("a.png", spotted()), save("a_b.png", spotted(1))
    assert detect(gate=10.0)[0]["status"] == "anomalous"
    detect("a_b.png", outputs=("mask",))
    save("a.png", texture())
    record, said = detect(live=live, **then)
    assert record["status"] == "ok"
    assert set(contents()) == left | {"a_b_mask.png"}
    assert "removed as outdated: out/a_heatmap.tif" in said


def test_other_outputs_of_the_same_version_and_edited_ones_stay():
    save("a.png", spotted())
    detect()
    detect(outputs=("mask",))
    detect(outputs=())
    assert len(contents()) == 4
    edit(OUT / "a_labels.tif")
    save("a.png", texture())
    assert "edited, and so kept: out/a_labels.tif" in detect(outputs=("mask",))[1]
    assert set(contents()) == {"a_mask.png", "a_labels.tif"}


@pytest.mark.parametrize("live", [False, True])
def test_the_results_of_a_slice_that_vanished_are_removed(live):
    for count in (3, 2):
        slices = np.array([spotted(seed) for seed in range(count)])
        tifffile.imwrite("a.tif", slices, imagej=True, metadata={"axes": "ZYX"})
        detect("a.tif", outputs=("mask",), live=live)
    assert set(contents()) == {"a_z000_mask.png", "a_z001_mask.png"}


def test_an_input_that_does_not_open_loses_its_results_only_if_it_changed():
    save("a.png", spotted())
    Path("a.pgw").write_text("1\n0\n0\n-1\n0\n0\n")
    detect()
    assert "limit" in refusal("detect", "a.png", "-o", OUT, "--max-megapixels", 0.001)
    assert len(contents()) == 4
    Path("a.png").write_text("junk")
    assert "Removed as outdated: out/a_heatmap.tif" in detect()[0]["error"]
    assert not contents()


@pytest.mark.slow
def test_lists_of_i_and_figures_go_with_their_version():
    run("detect", save("a.png", spotted()), "-o", OUT, "--I", "5,9")
    run("explain", "a.png", "-o", OUT, "--I", 5, "--up-to", 10)
    assert len(contents()) == 8
    done = run("detect", save("a.png", texture()), "-o", OUT, "--I", 5, "--outputs", "mask")
    assert "a.png: removed as outdated: out/a_I5_heatmap.tif" in done.stderr
    assert set(contents()) == {"a_mask.png"}
    run("explain", save("a.png", spotted()), "-o", OUT, "--I", 5, "--up-to", 10)
    assert set(contents()) == {"a_explain.png"}


def test_a_kept_reject_stays_and_gives_way_to_an_ordinary_run():
    save("a.png", spotted())
    detect(**KEEPING)
    reject, digits = contents(), read_stamp(OUT / "a_mask.png")["sha256"][:8]
    save("a.png", texture())
    assert "record of an earlier reject" in detect(**KEEPING)[1]
    assert contents() == reject
    assert f"kept as out/a_{digits}_heatmap.tif" in detect(outputs=("mask",))[1]
    aside = {name.replace("a_", f"a_{digits}_"): data for name, data in reject.items()}
    assert contents() == aside | {"a_mask.png": contents()["a_mask.png"]}


@pytest.mark.parametrize("name", ["a_overlay.png", "a_mask.png", "a_labels.tif"])
def test_a_file_that_is_open_elsewhere_leaves_all_outputs_old(name, monkeypatch):
    save("a.png", spotted())
    detect(outputs=ALL[1:])
    before, move = contents(), Path.replace

    def as_on_windows(origin, target):
        if name in (origin.name, target.name):
            raise PermissionError(13, "Access is denied")
        return move(origin, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    save("a.png", texture())
    error = detect()[0]["error"]
    assert contents() == before
    assert error.startswith(f"cannot replace {OUT / name} (Access is denied). Close it")


def test_an_outdated_file_that_is_open_elsewhere_is_named_and_costs_no_verdict(monkeypatch):
    save("a.png", spotted())
    detect(outputs=("overlay",))

    def as_on_windows(path):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "unlink", as_on_windows)
    save("a.png", texture())
    (warning,) = detect(outputs=("mask",))[0]["warnings"]
    assert warning.startswith(f"cannot remove the outdated {OUT / 'a_overlay.png'}")


def test_a_comparison_removes_the_earlier_one_of_its_page_unless_that_was_edited():
    save("old/a.png", texture()), save("new/a.png", spotted())
    command = ["compare", "new", "--baseline", "old", "-o", OUT]
    run(*command, code=1)
    edit(OUT / "a_overlay.png")
    save("old/a.png", spotted(1, spot=(30, 20)))
    assert "removed as outdated" in run(*command, "--outputs", "mask", code=1).stderr
    assert set(contents()) == {"a_mask.png", "a_overlay.png"}
