"""On a sweep, the default finds the object and not the floor's first echo."""

import numpy as np

from embnorm_cli import detect
from tests.helpers import near, records, refused
from tests.sonar.test_shadows import heat_at, listed, waterfall


def sweep():
    """With a bright, unsteady first echo, and a faint object that casts a shadow."""
    pixels = waterfall()
    for row, offset in enumerate(np.rint(2 * np.sin(np.arange(200) / 9)).astype(int)):
        pixels[row, 232 + offset : 237 + offset] *= 2.5
    pixels[58:63, 318:323] *= 1.6
    pixels[58:63, 323:335] *= 0.55
    return pixels


def test_the_first_echo_is_no_finding():
    found = detect(sweep())
    assert found.settings["sweep"] == "yes"
    assert near(found.regions[0], (60, 326), within=10)
    plain = detect(sweep(), sweep="no")
    assert plain.settings["sweep"] == "no"
    lead = [
        one.heatmap[55:66, 315:338].max() / one.heatmap[:, 228:240].max() for one in (found, plain)
    ]
    assert lead[0] > 2 * lead[1]


def test_a_wreck_that_is_longer_than_half_of_the_sweep_keeps_its_heat():
    pixels = waterfall()
    rough = np.random.default_rng(1).gamma(1, 1, (26, 8)).repeat(5, 0).repeat(5, 1)
    pixels[35:165, 300:340] *= rough
    pixels[100:104, 60:70] *= 0.6
    found = detect(pixels)
    assert found.settings["sweep"] == "yes"
    assert near(found.regions[0], (100, 320), within=70)
    assert np.median(found.heatmap[35:165, 300:340]) > 5


def test_a_wreck_is_not_ranked_down_for_its_own_heat():
    pixels = waterfall()
    heat = heat_at((200, 400), (100, 320, 300), spread=35) + heat_at((200, 400), (40, 80, 150)) - 1
    pixels[70:130, 290:320] = pixels[37:43, 77:83] = 250
    pixels[70:130, 320:360] = pixels[37:43, 60:77] = 5
    assert listed(pixels, heat)[0] == (100, 320)


def test_sweep_applies_only_to_the_preset_that_knows_of_sweeps():
    with refused("does not apply", "--sweep"):
        detect(sweep(), preset="image-v2", sweep="yes")


def test_explain_takes_a_window_of_a_sweep_for_a_sweep():
    np.save("a.npy", sweep())
    (found,) = records("explain", "a.npy", "--window", 200, "--up-to", 50, "--at", "60,20")
    assert (found["settings"]["sweep"], [*found["factors"]]) == ("yes", ["spectral", "shadow"])
