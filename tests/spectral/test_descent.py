"""Everything that loads pynndescent is here, so that it compiles once."""

import os
from pathlib import Path

import numpy as np
import pytest
import tifffile
from scipy import sparse
from scipy.sparse.linalg import eigsh
from scipy.spatial import KDTree
from skimage import color, data, util

from embnorm_cli import detect
from embnorm_cli.spectral import descent
from embnorm_cli.spectral.neighbors import nearest
from tests.helpers import near, records, run, save, spotted

pytestmark = pytest.mark.slow


def paper_heatmap(grey, stride):
    """The paper's recipe, written the plain way."""
    windows = util.view_as_windows(grey, 8, stride)
    points = windows.reshape(-1, 64)
    distance, index = KDTree(points).query(points, 64)
    sigma = distance[:, 31]
    weight = np.exp(-(distance**2) / (2 * sigma[:, None] * sigma[index]))
    affinity = sparse.csr_array((weight.ravel(), index.ravel(), np.arange(len(points) + 1) * 64))
    affinity = (affinity + affinity.T) / 2
    scale = sparse.diags_array(affinity.sum(axis=1) ** -0.5)
    vectors = eigsh(scale @ affinity @ scale, 50, which="LA", v0=np.ones(len(points)))[1]
    scores = np.square(scale @ vectors).sum(axis=1).reshape(windows.shape[:2])
    total, cover = np.zeros((2, *grey.shape))
    for (row, column), score in np.ndenumerate(scores):
        patch = np.s_[row * stride : row * stride + 8, column * stride : column * stride + 8]
        total[patch] += score
        cover[patch] += 1
    return total / cover


def test_recall_against_the_exact_search():
    points = util.view_as_windows(data.gravel()[:90, :90] / 255, 8).reshape(-1, 64)
    exact, found = (nearest(points, 32, search=how).indices for how in ("exact", "pynndescent"))
    recall = np.mean([np.isin(a, b).mean() for a, b in zip(exact, found, strict=True)])
    assert 0.95 < recall <= 1


def test_rows_that_pynndescent_leaves_short_are_repaired(monkeypatch):
    points = np.random.default_rng(0).normal(size=(50, 3))
    monkeypatch.setattr(
        "embnorm_cli.spectral.descent.descend",
        lambda *_, **__: (np.full((50, 5), -1), np.full((50, 5), np.inf)),
    )
    repaired, exact = (nearest(points, 5, search=how) for how in ("pynndescent", "exact"))
    np.testing.assert_array_equal(repaired.indices, exact.indices)


@pytest.mark.parametrize(("search", "stride"), [("exact", 1), ("pynndescent", 1), ("exact", 2)])
def test_the_paper_preset_matches_a_plain_script(search, stride):
    image = np.dstack([data.gravel()[:64, :80], data.grass()[:64, :80], data.brick()[:64, :80]])
    save("a.png", image)
    (record,) = records(
        "detect", "a.png", "--preset", "paper", "--neighbors", search, "--stride", stride
    )
    expected = paper_heatmap(color.rgb2gray(image), stride)
    assert record["settings"]["neighbors"] == search
    assert np.mean(np.abs(tifffile.imread(record["heatmap"]) / expected - 1)) < 0.01


def test_the_default_preset_agrees_on_both_searches_and_any_threads():
    exact = detect(spotted())
    one, two = (detect(spotted(), neighbors="pynndescent", threads=n) for n in (1, 2))
    assert near(one.regions[0])
    assert one.score == pytest.approx(two.score, rel=0.01)
    assert one.score == pytest.approx(exact.score, rel=0.1)


def test_a_compiled_search_is_not_announced_again():
    save("a.png", spotted())
    run("detect", "a.png", "--neighbors", "pynndescent")
    assert run("detect", "a.png", "--neighbors", "pynndescent").stderr == ""
    assert not descent._is_compiled(Path.cwd())


def test_the_cache_moves_to_a_private_folder_when_all_else_is_read_only(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    monkeypatch.setattr(descent, "_is_writable", lambda folder: False)
    monkeypatch.setattr(descent.tempfile, "tempdir", str(tmp_path))
    monkeypatch.delitem(descent.sys.modules, "numba", raising=False)
    folder = descent.cache_folder()
    assert folder.parent == tmp_path
    assert os.environ["NUMBA_CACHE_DIR"] == str(folder)
    assert descent.cache_folder() == folder
    folder.chmod(0o777)
    assert descent.cache_folder() != folder
