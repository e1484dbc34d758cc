"""Recognise a side-scan waterfall, be it a line of pings or a picture of one."""

import numpy as np

from embnorm_cli.decision.side_scan import SideScan
from embnorm_cli.scene import Scene
from embnorm_cli.sonar.track import Track
from embnorm_cli.sonar.water import find_water, log_echoes
from embnorm_cli.sonar.waterfall import FULL_SCALE
from embnorm_cli.support.arrays import Floats, channel_mean, thinned


def side_scan_of(scene: Scene, heatmap: Floats, track: Track | None) -> SideScan | None:
    """None if the scene is no waterfall. A picture is one if it has a water column."""

    def grey(rows: slice, columns: slice) -> Floats:
        return np.where(
            scene.valid[rows, columns], channel_mean(scene.pixels[rows, columns]), np.nan
        )

    if track:
        middle, none = track.half / scene.step, np.zeros(len(heatmap))
        return SideScan(lambda *box: grey(*box) * (FULL_SCALE / 127), middle, none)
    if scene.kind != "image":
        return None
    # Many pictures are dark along one side. That is water only if it was left out as such.
    left_out = np.array([np.isnan(heatmap[:, at]).all() for at in (0, heatmap.shape[1] // 2, -1)])
    if not (left_out.any() or _dark_down_the_middle(scene)):
        return None
    water = find_water(scene, one_sided=bool(left_out.any()))
    if water is None or not (water.certain or left_out[round(2 * water.track)]):
        return None
    return SideScan(
        lambda *box: log_echoes(grey(*box), water.low, water.usual),
        water.track * heatmap.shape[1],
        water.reach[:: scene.step] / scene.step,
    )


def _dark_down_the_middle(scene: Scene) -> bool:
    """A quick test that spares most other pictures the search for a sea floor."""
    profile = np.median(channel_mean(thinned(scene.pixels, 64)), axis=0)
    middle = profile[9 * len(profile) // 20 : 11 * len(profile) // 20 + 1]
    return bool(middle.min() <= np.quantile(profile, 0.25))
