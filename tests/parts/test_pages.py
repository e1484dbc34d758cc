"""`reference-v2` on rendered pages."""

import numpy as np
import pytest

from embnorm_cli import Model, detect, fit
from tests.helpers import near, records, save
from tests.parts.test_fit import fails, heard
from tests.screenshots.test_changes import PAGE, PRICE, page

pytestmark = [pytest.mark.usefixtures("weights"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.mark.slow
def test_a_page_with_live_content_has_its_rows_and_margins_aligned():
    fit([page(price, lines=4) for price in ("43.60", "12.75", "90.18", "57.02")]).save("model")
    model, clean = Model.load("model"), page("12.75", lines=4)
    banner = np.full((30, 320, 3), (250, 230, 150), "u1")
    found, said = heard(detect, np.vstack([clean[:76], banner, clean[76:]]), model=model)
    assert "30 rows inserted at 76" in said
    assert [region.bbox for region in found.regions] == [(76, 0, 106, 320)]
    wider = np.pad(clean, ((0, 1), (0, 12), (0, 0)), "edge")
    assert not fails(clean[:, :-15], model)
    assert not fails(wider, model)
    wider[100:110, -8:-2] = 0
    assert fails(wider, model)


def test_one_rendered_picture_is_compared_as_a_baseline():
    fit([PAGE]).save("model")
    model = Model.load("model")
    assert not fails(page(aside=0.5), model)
    assert fails(page(ink="#303030"), model)
    assert near(detect(page("48.60"), model=model).regions[0], PRICE)
    (told,) = records("explain", save("a.png", page("48.60")), "--profile", "model")
    assert near(told, PRICE)


def test_different_pages_as_references_point_to_compare():
    assert "use compare()" in heard(fit, [PAGE[:96, :128], PAGE[100:196, 150:278]])[1]
