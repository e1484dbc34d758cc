"""The review page numbers a finding as the overlay does."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import records, save, spotted, texture


@pytest.mark.parametrize("gate", [(), ("--fail-above", 6)])
@pytest.mark.slow
def test_a_finding_has_its_number_and_a_speck_has_none(gate):
    save("a.png", np.hstack([spotted(), texture(2), spotted(1)])), save("b.png", texture())
    flawed, _ = records("detect", "a.png", "b.png", "--html", "r.html", *gate, code=int(bool(gate)))
    buttons = re.findall(
        r'class="finding" data-row="(\d+)" data-col="(\d+)"(.*?)</button>',
        Path("r.html").read_text(encoding="utf-8"),
        re.DOTALL,
    )
    shown = {
        (int(row), int(column)): int(number)
        for row, column, rest in buttons
        for number in re.findall(r"overlay no\. (\d+)", rest)
    }
    regions = flawed["regions"][: flawed["standing_out"]]
    assert shown == {(one["row"], one["col"]): one["finding"] for one in regions}
    assert 2 <= len(shown) < len(buttons)
