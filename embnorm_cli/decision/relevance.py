"""Which contacts to look at next, given those that somebody has marked."""

import numpy as np

from embnorm_cli.support.arrays import Floats

_COMPONENTS, _SHARPNESS, _NOISE = 128, 3, 1
# Before any mark, the first contact is real with this chance, and the one at this rank with half.
_FIRST, _HALF_AT = 0.4, 300


def by_rank(ranks: Floats) -> Floats:
    """How likely a contact is real, by its place in the order of scores."""
    return _FIRST / (1 + ranks / _HALF_AT)


def relevance(looks: Floats, ranks: Floats, real: Floats) -> Floats:
    """`by_rank`, corrected by a Gaussian process on the marks.

    looks : a row of features for each contact.
    real : 1 or 0 for a marked contact, and NaN for the others.
    """
    centred = looks - looks.mean(axis=0)
    variances, axes = np.linalg.eigh((centred.T @ centred).astype(np.float64))
    variances, axes = variances[-_COMPONENTS:], axes[:, -_COMPONENTS:]
    # Half whitened: small differences count for more, but noise does not take over.
    points = centred @ axes / np.maximum(variances, 1e-6 * variances[-1] + 1e-30) ** 0.25
    points /= np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-30)
    marked, prior = ~np.isnan(real), by_rank(ranks)
    likeness = np.exp(_SHARPNESS * (points @ points[marked].T - 1))
    among = likeness[marked] + _NOISE * np.eye(likeness.shape[1])
    return np.asarray(prior + likeness @ np.linalg.solve(among, (real - prior)[marked]))
