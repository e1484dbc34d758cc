"""One self-contained page: every image beside its heat, all on one colour scale."""

import io
from base64 import b64encode
from collections.abc import Sequence
from typing import BinaryIO

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib import colormaps
from PIL import Image

from embnorm_cli import __version__
from embnorm_cli.jobs.record import Outcome, is_gated
from embnorm_cli.pictures.thumbnails import Thumbnails
from embnorm_cli.presets.preset import IMAGE_GLOW
from embnorm_cli.reports.wording import finding, tally, title, worst_first
from embnorm_cli.support.arrays import Array, Floats
from embnorm_cli.support.text import number


def write_html(file: BinaryIO, outcomes: Sequence[Outcome]) -> None:
    """The page, worst image first."""
    ordered = sorted(outcomes, key=lambda outcome: worst_first(outcome.record))
    low, high = _scale([o for o in ordered if o.thumbnails])
    rows = [
        {
            "name": title(o.record),
            "status": o.record["status"],
            "label": o.record["status"] if is_gated(o.record) or not o.thumbnails else "scored",
            "text": finding(o.record),
            "image": o.thumbnails and b64encode(o.thumbnails.image).decode(),
            "heat": o.thumbnails and _coloured(o.thumbnails, low, high),
        }
        for o in ordered
    ]
    environment = Environment(
        loader=PackageLoader("embnorm_cli.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    page = environment.get_template("page.html").render(
        rows=rows,
        summary=tally([o.record for o in ordered]),
        gated=any(is_gated(o.record) for o in ordered),
        ticks=[number(value, 2) for value in np.geomspace(low, high, 5)],
        ramp=[f"#{bytes(colour).hex()}" for colour in _colours(np.linspace(0, 1, 12))],
        version=__version__,
    )
    file.write(page.encode())


def _scale(outcomes: Sequence[Outcome]) -> tuple[float, float]:
    """From an ordinary pixel to the worst, but never so short that clean images glow."""
    small = [o.thumbnails for o in outcomes if o.thumbnails]
    if not small:
        return 1, IMAGE_GLOW.full
    low = float(np.median([one.low for one in small]))
    least = max(
        o.record["threshold"] * 4 if is_gated(o.record) else low * o.thumbnails.full_glow
        for o in outcomes
        if o.thumbnails
    )
    # One extreme image must not turn all the others black.
    return low, max(min(max(one.high for one in small), 10 * least), least, 2 * low)


def _colours(levels: Floats) -> Array:
    return np.asarray(colormaps["inferno"](np.clip(levels, 0, 1), bytes=True)[:, :3])


def _coloured(small: Thumbnails, low: float, high: float) -> str:
    values = np.geomspace(small.low, small.high, 255)
    palette = np.vstack([[110, 115, 125], _colours(np.log(values / low) / np.log(high / low))])
    levels = np.asarray(Image.open(io.BytesIO(small.heat)))
    file = io.BytesIO()
    Image.fromarray(palette.astype(np.uint8)[levels]).save(file, "JPEG", quality=75)
    return b64encode(file.getvalue()).decode()
