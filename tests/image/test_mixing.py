"""A preset may mix kinds of view."""

from dataclasses import replace

import numpy as np

from embnorm_cli.image.graphs import solve
from embnorm_cli.image.presets import CUBE_V1, IMAGE_V2
from embnorm_cli.scene import Scene
from embnorm_cli.support.machine import Resources
from tests.helpers import texture


def test_a_preset_may_mix_any_kinds_of_view():
    views = (*CUBE_V1.views, IMAGE_V2.views[0], IMAGE_V2.views[2])
    scene = Scene(np.dstack([texture(c, (70, 80)) for c in range(3)]), np.ones((70, 80), bool))
    preset = replace(CUBE_V1, views=views)
    solved = solve(scene, preset, 50, Resources())
    names = [one.view.name(one.sampling) for one in solved]
    assert names == ["spectra, 20 components", "patches, 8 px", "texture, 11 px"]
