"""The search for matches and the alignment of rows, against slow and obvious versions."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from embnorm_cli.screenshots.differences import Matcher
from embnorm_cli.screenshots.layout import layout_of
from tests.helpers import texture


def test_the_errors_at_every_shift_match_brute_force():
    ours, theirs = np.random.default_rng(0).random((2, 40, 70), "f4")
    patch = ours[15:25, 30:40]
    found = Matcher(ours, theirs)._errors(patch[None], np.array([[15, 30]]), (3, 16))
    expected = [
        [np.square(theirs[15 + y : 25 + y, 30 + x : 40 + x] - patch).sum() for x in range(-16, 17)]
        for y in range(-3, 4)
    ]
    np.testing.assert_allclose(found[0], expected, rtol=1e-4)


@settings(max_examples=25)
@given(st.lists(st.integers(-40, 60).filter(lambda rows: abs(rows) > 4), min_size=1, max_size=3))
def test_rows_are_traced_back_through_any_edits(edits):
    old = np.kron(np.random.default_rng(0).integers(0, 256, (200, 8)), np.ones((4, 32))).astype(
        "u1"
    )
    truth = list(range(len(old)))
    for at, rows in reversed(list(zip((120, 360, 600), edits, strict=False))):
        truth[at : at + max(-rows, 0)] = [-1] * rows
    truth = np.array(truth)
    new = np.where(truth[:, None] >= 0, old[truth], texture(1, (len(truth), 256)))
    layout = layout_of(np.dstack([new] * 3), np.dstack([old] * 3))
    found = layout.rows[: len(new)]
    for at, rows in layout.edits:
        found[at : at + max(rows, 0)] = -1
    # An edit's ends are unsure by a few rows.
    assert np.count_nonzero(found != truth) <= 8 * len(edits)
