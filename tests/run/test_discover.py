from pathlib import Path

import pytest

from embnorm_cli.run.discover import Input, discover
from embnorm_cli.run.evaluate import pair_masks
from embnorm_cli.run.plan import output_stems
from tests.helpers import refused, save, texture


def make(*names):
    for name in names:
        save(name, texture(shape=(8, 8)), format="PNG")


@pytest.mark.parametrize(
    ("names", "stems"),
    [
        ("a/x.png b/y.png", "x y"),
        ("a/x.png b/x.png c.png", "a_x b_x c"),
        ("x.png x.tif", "x_png x_tif"),
        ("p/a/x.png q/a/x.png", "p_a_x q_a_x"),
        ("a/x.png a/x.tif b/x.png", "a_x_png a_x_tif b_x_png"),
        ("X.png x.png", "X_1 x_2"),
    ],
)
def test_clashing_stems_keep_enough_to_differ(names, stems):
    assert list(map(str, output_stems([Input(Path(n)) for n in names.split()]))) == stems.split()


def test_a_lengthened_stem_does_not_take_anothers():
    names = ["a/x.png", "b/x.png", "a_x.png", "é" * 125 + ".png"]
    stems = output_stems([Input(Path(name)) for name in names])
    assert len(set(stems)) == 4
    assert len(f"{stems[3]}_t000_z000_heatmap.tif".encode()) <= 255


def test_folders_are_walked_in_natural_order_once():
    make("d/10.png", "d/9.png", "d/bare", "d/.hidden.png", "d/sub/1.png", "d/their_mask.png")
    Path("d/notes.txt").write_text("notes")
    Path("d/sub/loop").symlink_to("..")
    found = discover([Path("d"), Path("d/9.png")], recursive=True)
    assert [item.path.name for item in found.inputs] == [
        "9.png",
        "10.png",
        "bare",
        "their_mask.png",
        "1.png",
    ]
    assert found.inputs[-1].folder == Path("sub")
    assert {why: len(paths) for why, paths in found.passed_over.items()} == {
        "hidden": 1,
        "not an image": 1,
    }


@pytest.mark.parametrize(
    ("image", "mask", "folders"),
    [
        ("i/a.jpg", "m/a.png", "i m"),
        ("i/a.png", "m/a_mask.png", "i m"),
        ("i/a.png", "i/a_mask.png", "i i"),
        ("i/a.jpg", "i/a.png", "i i"),
        ("i/a.png", "i/m/a.png", "i i/m"),
        ("t/test/cut/0.png", "t/ground_truth/cut/0_mask.png", "t/test t/ground_truth"),
        ("t/test/cut/0.png", "t/ground_truth/cut/0_mask.png", "t/test/cut t/ground_truth"),
        ("t/test/cut/0.png", "t/ground_truth/cut/0_mask.png", "t t"),
        ("a.png", "b.png", "a.png b.png"),
    ],
)
def test_masks_are_found_under_their_usual_names(image, mask, folders):
    make(image, mask)
    pairs, clean = pair_masks(*map(Path, folders.split()), [])
    assert ([(str(item.path), str(path)) for item, (path,) in pairs], clean) == (
        [(image, mask)],
        [],
    )


def test_good_needs_no_mask_but_any_other_image_does():
    make("test/cut/0.png", "test/good/0.png", "truth/cut/0_mask.png")
    assert pair_masks(Path("test"), Path("truth"), [])[1] == [
        Input(Path("test/good/0.png"), Path("good"))
    ]
    make("test/hole/0.png")
    with refused("no mask", "--good") as caught:
        pair_masks(Path("test"), Path("truth"), [])
    assert Path(caught.value.file) == Path("test/hole/0.png")
