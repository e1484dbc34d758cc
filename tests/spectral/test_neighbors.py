import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from embnorm_cli import embedding_norm
from embnorm_cli.spectral.neighbors import nearest


@settings(max_examples=40)
@given(
    n=st.integers(2, 700),
    dims=st.integers(1, 30),
    k=st.integers(1, 70),
    offset=st.sampled_from([0, 1e5]),
)
def test_exact_search_matches_brute_force(n, dims, k, offset):
    points, k = np.random.default_rng(n).normal(offset, size=(n, dims)), min(k, n)
    index, squared = nearest(points, k, search="exact", threads=2)
    table = cdist(points, points, "sqeuclidean")
    assert (index[:, 0] == np.arange(n)).all()
    np.testing.assert_allclose(squared, np.sort(table)[:, :k], rtol=1e-2, atol=2e-5)
    np.testing.assert_allclose(squared, np.take_along_axis(table, index, 1), rtol=1e-2, atol=2e-5)


def test_tight_clusters_far_apart_keep_their_order():
    rng = np.random.default_rng(0)
    points = np.repeat(rng.normal(size=(5, 8)), 60, axis=0) + rng.normal(0, 1e-5, (300, 8))
    expected = np.sort(cdist(points, points, "sqeuclidean"))[:, :10]
    np.testing.assert_allclose(nearest(points, 10, search="exact")[1], expected, rtol=1e-3)


@pytest.mark.parametrize(
    ("distinct", "asked", "used"),
    [
        (50_000, "auto", "_exact"),
        (50_001, "auto", "descend"),
        (100, "pynndescent", "descend"),
        (60_000, "exact", "_exact"),
    ],
)
def test_the_search_that_runs_is_the_one_that_the_manual_names(distinct, asked, used, monkeypatch):
    def announce(module, name):
        def search(*_, **__):
            raise LookupError(name)

        monkeypatch.setattr(f"embnorm_cli.spectral.{module}.{name}", search)

    announce("neighbors", "_exact"), announce("descent", "descend")
    twice = np.repeat(np.arange(distinct), 2)[:, None]
    with pytest.raises(LookupError, match=used):
        embedding_norm(twice, neighbors=asked)
