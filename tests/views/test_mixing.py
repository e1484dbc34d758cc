"""A preset may mix kinds of view."""

from dataclasses import replace

import numpy as np

from embnorm_cli.presets.cube_v1 import CUBE_V1
from embnorm_cli.presets.image_v1 import IMAGE_V1
from embnorm_cli.scene import Scene
from embnorm_cli.scorers.alone.graphs import solve
from embnorm_cli.settings import Settings
from tests.helpers import texture


def test_a_preset_may_mix_any_kinds_of_view():
    layers = (*CUBE_V1.layers, IMAGE_V1.layers[0], IMAGE_V1.layers[2])
    scene = Scene(np.dstack([texture(c, (70, 80)) for c in range(3)]), np.ones((70, 80), bool))
    solved = solve(scene, replace(CUBE_V1, layers=layers), Settings(), 50, threads=1)
    names = [one.layer.view.name(one.sampling) for one in solved]
    assert names == ["spectra, 20 components", "patches, 8 px", "texture, 11 px"]
