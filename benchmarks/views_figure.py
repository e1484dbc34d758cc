"""Draw the picture in docs/methods/method.md: one sample, followed through the default's views."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from embnorm_cli.image.graphs import fuse, heatmap_of, solve
from embnorm_cli.image.presets import preset_for
from embnorm_cli.image.views.copies import Source
from embnorm_cli.image.views.view import ViewOfCopy
from embnorm_cli.scene import Scene
from embnorm_cli.settings import Settings
from embnorm_cli.support.machine import Resources
from sample_images.simulate import sonar


def main() -> None:
    """Above, what each view looks at. Below, the S that it gives."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    out = parser.parse_args().out
    image, settings = sonar()[0], Settings()
    scene = Scene(image[..., None], np.ones(image.shape, bool))
    preset, indices, source = preset_for(settings, scene), range(50), Source(scene, Resources())
    solved = solve(scene, preset, 50, Resources())

    figure = Figure(figsize=(13, 4.6), dpi=80, layout="constrained")
    above, below = figure.subplots(2, len(solved) + 1, subplot_kw={"xticks": [], "yticks": []})
    extent, scale = (0, image.shape[1], image.shape[0], 0), LogNorm(1, 300, clip=True)
    for number, one in enumerate(solved):
        view, size = one.view, one.sampling.rows.size
        assert isinstance(view, ViewOfCopy)
        copy = source.copy(view.side, view.log, shortest=16)
        above[number].imshow(copy.pixels[..., 0], "gray", extent=extent, interpolation="nearest")
        above[number].add_patch(Rectangle((130, 70), size, size, fill=False, color="cyan"))
        above[number].set_title(f"view {number}: {view.name(one.sampling)}")
        heat = fuse(scene, preset, [one], [one.scores(indices, preset)], None)
        below[number].imshow(heat, "inferno", scale)
        below[number].set_title("its S")
    above[-1].imshow(image, "gray")
    above[-1].set_title("the image")
    shown = below[-1].imshow(heatmap_of(scene, preset, solved, indices, None), "inferno", scale)
    below[-1].set_title("the heatmap: their mean")
    figure.colorbar(shown, ax=below[-1], shrink=0.8, format="%g")
    figure.savefig(out, metadata={"Software": None})


if __name__ == "__main__":
    main()
