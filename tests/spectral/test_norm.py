"""S against dense solvers, brute-force graphs and the identities of the method."""

import numpy as np
import pytest
from scipy import linalg, sparse
from scipy.spatial.distance import cdist

from embnorm_cli import ConvergenceError, embedding_norm
from embnorm_cli.spectral import eigen
from embnorm_cli.spectral.graph import Graph
from embnorm_cli.spectral.norm import Solver, embed_affinity, embed_points
from tests.helpers import refused


def cloud(n=900, seed=0):
    rng = np.random.default_rng(seed)
    return np.vstack([rng.normal(size=(n - 30, 4)), rng.normal(1.5, 0.3, size=(30, 4))])


def brute_affinity(points, k, self_tune=None, loop=1):
    distance = cdist(points, points)
    ordered = np.sort(distance, axis=1)
    if self_tune:
        sigma = ordered[:, self_tune - 1]
        kernel = np.exp(-(distance**2) / (2 * np.outer(sigma, sigma)))
    else:
        variance = max(np.median(ordered[:, k // 2 - 1] ** 2) / 4, 0.5)
        kernel = (1 + distance**2 / (6 * variance)) ** -3
    kernel *= distance <= ordered[:, [k - 1]]
    np.fill_diagonal(kernel, loop)
    return (kernel + kernel.T) / 2


def dense(affinity):
    values, psi = linalg.eigh(affinity, np.diag(affinity.sum(axis=1)))
    return values[::-1], psi[:, ::-1]


@pytest.fixture(autouse=True)
def _no_rescue(monkeypatch):
    """The dense rescue would hide a broken solver."""
    monkeypatch.setattr(eigen, "_DENSE_RESCUE_UP_TO", 0)


@pytest.fixture(scope="module")
def graph():
    affinity = brute_affinity(cloud(), 20, 10)
    return affinity, *dense(affinity)


@pytest.mark.parametrize("indices", [1, 7, 50, 300, range(20, 80), "3:9", slice(None, 12)])
def test_points_and_affinity_match_dense_eigh(graph, indices):
    affinity, _, psi = graph
    chosen = {int: lambda: slice(indices), str: lambda: slice(3, 9)}.get(
        type(indices), lambda: indices
    )()
    expected = np.square(psi[:, chosen]).sum(axis=1)
    for form in (affinity, sparse.coo_matrix(affinity)):
        np.testing.assert_allclose(embedding_norm(form, eigenvectors=indices), expected, rtol=1e-4)
    from_points = embedding_norm(cloud(), eigenvectors=indices, k=20, self_tune=10)
    np.testing.assert_allclose(from_points, expected, rtol=5e-3)


@pytest.mark.parametrize(
    ("weight", "f"),
    [
        ("power:3", lambda x: x**3),
        ("power:0.5", np.sqrt),
        ("heat:12", lambda x: np.exp(-(1 - x) * 12)),
    ],
)
def test_weights_match_dense_eigh(graph, weight, f):
    affinity, values, psi = graph
    scores = embedding_norm(affinity, eigenvectors="5:60", weight=weight)
    np.testing.assert_allclose(scores, np.square(psi[:, 5:60]) @ f(values[5:60]), rtol=1e-4)


def test_the_default_kernel_and_the_weight_beyond_i_match_dense_eigh():
    points = 3 * cloud()
    _, psi = dense(brute_affinity(points, 16, loop=1e-3))
    expected = np.square(psi) @ np.where(np.arange(len(points)) < 40, 1, 0.1)
    embedding = embed_points(points, Graph(16, loop=1e-3, tolerance=1e-6), Solver(40))
    np.testing.assert_allclose(embedding.norm(range(40), rest=0.1), expected, rtol=2e-3)


def test_the_default_tolerance_keeps_s_within_two_percent(graph):
    affinity, _, psi = graph
    scores = embed_affinity(sparse.csr_array(affinity), 0.05, Solver(50)).norm(range(50))
    assert np.mean(np.abs(scores / np.square(psi[:, :50]).sum(axis=1) - 1)) < 0.02


def test_degree_times_s_sums_to_the_number_of_eigenvectors(graph):
    affinity = graph[0]
    assert affinity.sum(axis=1) @ embedding_norm(affinity, eigenvectors=37) == pytest.approx(37)


def test_all_eigenvectors_give_one_over_the_degree(graph):
    affinity = graph[0]
    np.testing.assert_allclose(embedding_norm(affinity, eigenvectors=900), 1 / affinity.sum(axis=1))


def test_s_follows_a_permutation_of_the_points():
    points, order = cloud(), np.random.default_rng(1).permutation(900)
    np.testing.assert_allclose(
        embedding_norm(points[order]), embedding_norm(points)[order], rtol=5e-3
    )


def test_s_is_the_same_where_the_solver_returns_rotated_eigenvectors():
    # Three copies of one cloud, joined in a ring: by symmetry, eigenvalues come in equal pairs.
    ring = 0.05 * (1 - np.eye(3))
    affinity = np.kron(np.eye(3), brute_affinity(cloud(300), 20, 10)) + np.kron(ring, np.eye(300))
    values, psi = dense(affinity)
    count = 20 + int(np.argmax(-np.diff(values[19:40])))
    one, other = (
        embed_affinity(sparse.csr_array(affinity), 1e-7, Solver(count, seed=seed))
        for seed in (1, 2)
    )
    assert np.abs(np.abs(one.spectrum.vectors) - np.abs(other.spectrum.vectors)).max() > 0.01
    for solved in (one, other):
        expected = np.square(psi[:, :count]).sum(axis=1)
        np.testing.assert_allclose(solved.norm(range(count)), expected, rtol=1e-4)


def test_components_give_one_over_their_volume():
    blocks = [brute_affinity(cloud(n, n), 40, 35) for n in (60, 200, 400)]
    expected = np.concatenate([np.full(len(block), 1 / block.sum()) for block in blocks])
    affinity = sparse.block_diag(blocks)
    np.testing.assert_allclose(embedding_norm(affinity, eigenvectors=3), expected)
    # Fewer eigenvectors than pieces: no piece is preferred.
    np.testing.assert_allclose(embedding_norm(affinity, eigenvectors=2), expected * 2 / 3)


def test_nearly_repeated_eigenvalues_are_all_found():
    affinity = linalg.block_diag(brute_affinity(cloud(), 20, 10), np.eye(25))
    affinity[900:, :25] = affinity[:25, 900:] = 1e-7 * np.eye(25)
    expected = np.square(dense(affinity)[1][:, :40]).sum(axis=1)
    np.testing.assert_allclose(embedding_norm(affinity, eigenvectors=40), expected, rtol=1e-3)


def test_twins_score_as_if_each_were_a_point_of_its_own():
    points = np.repeat(cloud(200), np.random.default_rng(0).integers(1, 4, 200), axis=0)
    expected = np.square(dense(brute_affinity(points, len(points), 10))[1][:, :12]).sum(axis=1)
    scores = embedding_norm(points, eigenvectors=12, k=len(points), self_tune=10)
    np.testing.assert_allclose(scores, expected, rtol=1e-3)


def test_equal_points_score_equally():
    assert np.ptp(scores := embedding_norm(np.ones((300, 5)))) == 0
    assert np.isfinite(scores).all()


def test_the_compiled_step_matches_plain_products():
    from embnorm_cli.spectral.compiled import WIDTH, step

    rng = np.random.default_rng(0)
    matrix = sparse.csr_array(rng.random((50, 50)) * (rng.random((50, 50)) < 0.15))
    current, before = rng.normal(size=(2, 50, WIDTH))
    expected = matrix @ current - 0.3 * current - before
    step(matrix.indptr, matrix.indices, matrix.data, 0.3, current, before)
    np.testing.assert_allclose(before, expected, atol=1e-12)


def test_large_blocks_give_the_same_s_on_any_number_of_threads(graph, monkeypatch):
    monkeypatch.setattr(eigen, "_BAND", 256)
    monkeypatch.setattr(eigen, "_COMPILED_ABOVE", 256)
    affinity, _, psi = graph
    one, two = (
        embed_affinity(sparse.csr_array(affinity), 1e-6, Solver(50, threads=n)).norm(range(50))
        for n in (1, 2)
    )
    np.testing.assert_array_equal(one, two)
    np.testing.assert_allclose(one, np.square(psi[:, :50]).sum(axis=1), rtol=1e-3)


def test_a_solver_that_stops_short_is_rescued_or_raises(graph, monkeypatch):
    affinity, _, psi = graph
    monkeypatch.setattr(eigen, "MAX_PRODUCTS", 2)
    monkeypatch.setattr(eigen, "_DENSE_RESCUE_UP_TO", 900)
    np.testing.assert_allclose(embedding_norm(affinity), np.square(psi[:, :50]).sum(axis=1))
    monkeypatch.setattr(eigen, "_DENSE_RESCUE_UP_TO", 0)
    with pytest.raises(ConvergenceError, match="did not converge"):
        embedding_norm(affinity)


@pytest.mark.parametrize(
    ("data", "options", "cause"),
    [
        (np.zeros(9), {}, "shape"),
        (np.full((9, 2), np.nan), {}, "NaN"),
        (np.ones((9, 2)), {"eigenvectors": 10}, "too few"),
        (np.ones((9, 2)), {"eigenvectors": 2.5}, "^eigenvectors"),
        (np.ones((9, 2)), {"weight": "cold:1"}, "^weight"),
        (sparse.csr_array(np.triu(np.ones((9, 9)))), {}, "symmetric"),
        (np.diag([1.0, 0, 1]), {}, "row 1"),
        (np.ones((9, 9)), {"k": 5}, "do not apply"),
    ],
)
def test_unusable_data_are_refused(data, options, cause):
    with refused(cause):
        embedding_norm(data, **{"eigenvectors": 2, **options})
